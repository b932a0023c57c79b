import { encode, MASK } from './address.js'

const DEPTH = 4
/** When the password is a word such as "test", most occurrences are just that word, as in a path. */
const PLAIN_WORD = /^[a-z]{1,8}$/i

/** Hides every occurrence of the passwords, as written plainly, in a URL or in JSON. */
export function maskEverywhere(text: string, passwords: readonly string[]): string {
  return passwords
    .flatMap(password => [
      password,
      encodeURIComponent(password),
      encode(password),
      JSON.stringify(password).slice(1, -1),
    ])
    .filter(spelling => spelling !== '')
    .sort((a, b) => b.length - a.length)
    .reduce((masked, spelling) => masked.replaceAll(spelling, MASK), text)
}

/** The same, but a password that is a plain word is hidden only where it stands as a password. */
export function maskText(text: string, passwords: readonly string[]): string {
  const words = passwords.filter(password => PLAIN_WORD.test(password))
  const others = passwords.filter(password => !words.includes(password))
  return words.reduce(
    (masked, word) =>
      masked.replace(new RegExp(`(?<=:)${word}(?=@)|(?<=password\\W{1,4})${word}\\b`, 'gi'), MASK),
    maskEverywhere(text, others),
  )
}

/** Masks, in place, an error of the user's migrator: one from `execSync` quotes its whole command. */
export function maskError(error: unknown, passwords: readonly string[], depth = DEPTH): unknown {
  if (typeof error === 'string') return maskText(error, passwords)
  if (typeof error !== 'object' || error === null || ArrayBuffer.isView(error) || depth === 0) return error
  for (const key of Object.getOwnPropertyNames(error)) {
    if (key !== 'stack' && Object.getOwnPropertyDescriptor(error, key)?.get) continue
    const value = Reflect.get(error, key)
    // Plain data and nested errors only: an attached client may still need its password.
    if (typeof value !== 'string' && !Array.isArray(value) && key !== 'cause') continue
    Reflect.set(error, key, maskError(value, passwords, depth - 1))
  }
  return error
}

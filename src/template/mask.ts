import { type Address, urlOf } from '../config/address.js'

const DEPTH = 4
/** A shorter password, such as "test", is masked only as one: elsewhere it is probably just that word. */
const UNMISTAKABLE_LENGTH = 9

export function maskText(text: string, addresses: readonly Address[]): string {
  return addresses.reduce((masked, address) => {
    const { password } = address
    if (!password) return masked
    const [inUrl = ''] = /:[^:@]*@/.exec(urlOf(address).slice('postgres://'.length)) ?? []
    const plain = password.length >= UNMISTAKABLE_LENGTH ? password : `PASSWORD=${password}`
    return masked.replaceAll(inUrl, ':***@').replaceAll(plain, plain.replace(password, '***'))
  }, text)
}

/** Masks, in place, an error of the user's migrator: one from `execSync` quotes its whole command. */
export function maskError(error: unknown, addresses: readonly Address[], depth = DEPTH): unknown {
  if (typeof error === 'string') return maskText(error, addresses)
  if (typeof error !== 'object' || error === null || ArrayBuffer.isView(error) || depth === 0) return error
  for (const key of Object.getOwnPropertyNames(error)) {
    if (key !== 'stack' && Object.getOwnPropertyDescriptor(error, key)?.get) continue
    const value = Reflect.get(error, key)
    // Plain data and nested errors only: an attached client may still need its password.
    if (typeof value !== 'string' && !Array.isArray(value) && key !== 'cause') continue
    Reflect.set(error, key, maskError(value, addresses, depth - 1))
  }
  return error
}

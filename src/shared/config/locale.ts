import type { Problems } from './problems.js'

/** Intl also takes a word such as "english" for a language, which ICU would sort as no language at all. */
const STARTS_WITH_LANGUAGE = /^[a-z]{2,3}(-|$)/i

/** An ICU locale, as a language tag. `en_US` is taken to mean `en-US`. */
export function parseLocale(value: unknown, source: string, problems: Problems): string | undefined {
  if (value === undefined) return undefined
  const tag = typeof value === 'string' ? value.trim().replaceAll('_', '-') : ''
  if (isLanguageTag(tag)) return tag
  return problems.add(
    `${source} must be an ICU locale, such as en-US, not "${String(value)}".${hintFor(tag)}`,
  )
}

function isLanguageTag(tag: string): boolean {
  try {
    return STARTS_WITH_LANGUAGE.test(tag) && Intl.getCanonicalLocales(tag).length === 1
  } catch {
    return false
  }
}

/** People copy the name that production's `SHOW lc_collate` gives, which is the operating system's. */
function hintFor(tag: string): string {
  const withoutEncoding = tag.replace(/[.@].*/, '')
  if (/^(C|POSIX)$/i.test(withoutEncoding)) return " Leave it out to use the server's own sort order."
  return isLanguageTag(withoutEncoding) ? ` Did you mean "${withoutEncoding}"?` : ''
}

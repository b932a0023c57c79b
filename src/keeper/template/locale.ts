import { PgtestError } from '../../errors.js'
import type { Server } from '../../shared/server/server.js'
import { suggest } from '../../shared/support/suggest.js'

const FIRST_VERSION_WITH_ICU_DATABASES = 15

/** Throws unless a template can have this ICU locale. ICU itself takes any name, and falls back to its root. */
export async function requireLocale(
  server: Server,
  locale: string,
  source: string | undefined,
): Promise<void> {
  const { version } = server.traits
  const refuse = (code: 'UNSUPPORTED_SERVER' | 'INVALID_CONFIG', why: string): never => {
    throw new PgtestError(
      code,
      `The locale "${locale}" (the locale option, or PGTEST_LOCALE) cannot be used: ${why}`,
    )
  }
  if (source !== undefined) {
    refuse(
      'INVALID_CONFIG',
      `a copy of "${source}" has that database's locale. Leave out locale, or cloneOf.`,
    )
  }
  if (version < FIRST_VERSION_WITH_ICU_DATABASES) {
    const remedy = `Use PostgreSQL ${FIRST_VERSION_WITH_ICU_DATABASES} or newer, or leave the option out.`
    refuse('UNSUPPORTED_SERVER', `PostgreSQL ${version} cannot give a database an ICU locale. ${remedy}`)
  }
  const rows = await server.control.run<{ name: string }>(`
    SELECT left(collname, -length('-x-icu')) AS name
    FROM pg_collation WHERE collprovider = 'i' AND collname LIKE '%-x-icu'`)
  const known = rows.map(({ name }) => name)
  if (known.length === 0) {
    refuse(
      'UNSUPPORTED_SERVER',
      'this PostgreSQL was built without ICU. Use another, or leave the option out.',
    )
  }
  // What follows "-u-" or "@" tunes a locale, as in "de-u-co-phonebk".
  const base = locale.replace(/(-u-|@).*/s, '').replaceAll('_', '-')
  const isKnown = (name: string): boolean => known.some(one => one.toLowerCase() === name.toLowerCase())
  // ICU lists Chinese in China as "zh-Hans-CN", but also takes it without the script.
  const withoutScripts = known.map(name => name.replace(/-[A-Z][a-z]{3}(?=-)/, ''))
  if (isKnown(base) || withoutScripts.includes(base)) return
  const near = suggest(base.replace(/\..*/s, ''), known)
  refuse('INVALID_CONFIG', `the server knows no such ICU locale. Give a name such as "en-US".${near}`)
}

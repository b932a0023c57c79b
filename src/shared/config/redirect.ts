import {
  type DatabaseUrl,
  describeDatabase,
  isNamesakeOnSameHost,
  isSameDatabase,
  parseDatabaseUrl,
  replaceUrls,
  urlsIn,
  withParametersOf,
} from './redirect/database-url.js'
import { type Definition, readDefinitions } from './redirect/definitions.js'

/** The other names that Prisma, Neon, Vercel, Netlify and Supabase give to the database of `DATABASE_URL`. */
export const URL_ALIASES: readonly string[] = [
  'POSTGRES_URL',
  'POSTGRES_PRISMA_URL',
  'POSTGRES_URL_NON_POOLING',
  'POSTGRES_URL_NO_SSL',
  'DIRECT_URL',
  'DIRECT_DATABASE_URL',
  'DATABASE_DIRECT_URL',
  'DATABASE_URL_UNPOOLED',
  'PRISMA_DATABASE_URL',
  'NETLIFY_DATABASE_URL',
  'NETLIFY_DATABASE_URL_UNPOOLED',
  'SUPABASE_DB_URL',
]

/** libpq lets these outrank `PGHOST`, so a developer's own would lead to another server. */
const OUTRANKING = ['PGSERVICE', 'PGHOSTADDR']
/** postgres.js prefers the first to `PGUSER`. The others make demands that suit the developer's server, not ours. */
const UNSUITED = ['PGUSERNAME', 'PGREQUIREAUTH', 'PGGSSENCMODE', 'PGTARGETSESSIONATTRS']
/** Each of these can make a client refuse a server that has no TLS. */
const DEMANDING_TLS = ['PGSSLNEGOTIATION', 'PGREQUIRESSL', 'PGCHANNELBINDING', 'PGSSLROOTCERT']
/** Prisma Accelerate's URLs stand for a PostgreSQL database too, but do not show which. */
const OPAQUE_URL = /^(prisma|prisma\+postgres|postgres|postgresql):|^\$/

type Variables = Readonly<Record<string, string>>

export interface Redirection {
  readonly set: Variables
  readonly remove: readonly string[]
  /** What the user should be told: each URL that was left alone, though it looks as if it should have moved. */
  readonly warnings: readonly string[]
  /** The aliases and the parts that are defined nowhere, as far as we can see, with our values. They are not in `set`. */
  readonly undefinedNames: Variables
}

/**
 * What to change in an environment so that a program which runs in `cwd` finds our database, under every name
 * that it has for the developer's own. `variables` are set as given, and the rest follows their `DATABASE_URL`,
 * if they have one. A name from a `.env` file is set too, because loaders leave alone what is set already.
 */
export function redirection(variables: Variables, env = process.env, cwd = process.cwd()): Redirection {
  const remove = [
    ...OUTRANKING,
    ...UNSUITED,
    ...(variables.PGSSLMODE === 'disable' ? DEMANDING_TLS : []),
  ].filter(name => !(name in variables) && 'PGHOST' in variables)
  const url = variables.DATABASE_URL
  const target = url && parseDatabaseUrl(url)
  if (!target) return { set: variables, remove, warnings: [], undefinedNames: {} }

  const definitions = readDefinitions(env, cwd).filter(({ name }) => !/^PG_?TEST_/i.test(name))
  const originals = findOriginals(definitions)
  const set = {
    ...redirectParts(definitions, originals, target),
    ...redirectUrls(definitions, originals, url),
    ...variables,
    // With the PG* variables beside it, it is ours, and not the user's own choice of a URL.
    ...(originals[0] && 'PGHOST' in variables && { DATABASE_URL: withParametersOf(originals[0], url) }),
  }
  const warnings = definitions.flatMap(definition => {
    const { name, value } = definition
    const isSuspect = (left: DatabaseUrl): boolean =>
      URL_ALIASES.includes(name) || originals.some(original => isNamesakeOnSameHost(original, left))
    return urlsIn(Reflect.get(set, name) ?? value)
      .filter(left => left.database !== target.database && isSuspect(left))
      .map(left => warningOf(definition, left))
  })
  const isUndefined = (wanted: string): boolean => !definitions.some(({ name }) => name === wanted)
  const parts = partsOf(target)
  const undefinedNames = {
    ...Object.fromEntries(URL_ALIASES.filter(isUndefined).map(alias => [alias, url])),
    ...(Object.keys(parts).every(isUndefined) && parts),
  }
  return { set, remove, undefinedNames, warnings }
}

/** The developer's own database, described for a message, if `DATABASE_URL` or an alias names one. */
export function describeOriginal(env = process.env, cwd = process.cwd()): string | undefined {
  const [original] = readOriginals(env, cwd)
  return original && describeDatabase(original)
}

/** The developer's own databases: those that `DATABASE_URL`, or else an alias, names in any place. */
export function readOriginals(env = process.env, cwd = process.cwd()): DatabaseUrl[] {
  return findOriginals(readDefinitions(env, cwd))
}

/** The parameters of the developer's own URL that `redirection` adds to ours. */
export function parametersPassedOn(cwd: string): string[] {
  const [original] = readOriginals(process.env, cwd)
  return original ? withParametersOf(original, '').split(/[?&]/).slice(1) : []
}

export function applyRedirection({ set, remove }: Redirection, env = process.env): void {
  for (const name of remove) delete env[name]
  Object.assign(env, set)
}

/** The databases that `DATABASE_URL` names, in any place, or else those of the first alias that names any. */
function findOriginals(definitions: readonly Definition[]): DatabaseUrl[] {
  const databasesOf = (name: string): DatabaseUrl[] =>
    definitions.flatMap(definition => (definition.name === name ? urlsIn(definition.value) : []))
  return ['DATABASE_URL', ...URL_ALIASES].map(databasesOf).find(found => found.length > 0) ?? []
}

function redirectUrls(definitions: readonly Definition[], originals: DatabaseUrl[], url: string): Variables {
  const set: Record<string, string> = {}
  for (const { name, value } of definitions) {
    const isAlias = URL_ALIASES.includes(name)
    const redirected = replaceUrls(value, named => {
      // An alias often goes through a pooler, on another host or port, so only the database's name is compared.
      const same = originals.filter(one =>
        isAlias ? one.database === named.database : isSameDatabase(one, named),
      )
      if (same.length === 0) return undefined
      // A second login usually has fewer rights on purpose, so it is not replaced with ours.
      const ownLogin =
        !isAlias && named.user !== '' && !same.some(({ user }) => roleOf(user) === roleOf(named.user))
      return withParametersOf(named, ownLogin ? url.replace(/\/\/[^@]*@/, () => `//${named.login}@`) : url)
    })
    if (redirected !== value) set[name] ??= redirected
    else if (isAlias && urlsIn(value).length === 0 && OPAQUE_URL.test(value)) set[name] ??= url
  }
  return set
}

/** Supabase's pooler adds `.project` to the role's name. */
function roleOf(user: string): string {
  return user.replace(/\.[a-z]{20}$/, '')
}

/** Vercel and Neon also give the connection in parts. They change together, or they would name no database. */
function redirectParts(
  definitions: readonly Definition[],
  originals: DatabaseUrl[],
  target: DatabaseUrl,
): Variables {
  const valuesOf = (...names: string[]): string[] =>
    definitions.filter(({ name }) => names.includes(name)).map(({ value }) => value)
  const host = partsOf(target).POSTGRES_HOST as string
  const unpooled: Variables = valuesOf('PGHOST_UNPOOLED').length > 0 ? { PGHOST_UNPOOLED: host } : {}
  const databases = valuesOf('POSTGRES_DATABASE', 'POSTGRES_DB')
  // An application that has no URL at all finds its database by the parts alone.
  const areItsOwn =
    originals.length === 0
      ? databases.length > 0
      : originals.some(({ database }) => databases.includes(database))
  return areItsOwn ? { ...unpooled, ...partsOf(target) } : unpooled
}

function partsOf(target: DatabaseUrl): Variables {
  return {
    POSTGRES_HOST: target.host.replace(/^\[(.*)\]$/, '$1'),
    POSTGRES_PORT: target.port,
    POSTGRES_USER: target.user,
    POSTGRES_PASSWORD: target.password,
    POSTGRES_DATABASE: target.database,
    POSTGRES_DB: target.database,
  }
}

function warningOf({ name, file }: Definition, other: DatabaseUrl): string {
  return (
    `${name} (from ${file ?? 'the environment'}) names ${describeDatabase(other)}, which is not the database of ` +
    'DATABASE_URL, so it was left as it is. Whatever connects by it reaches that real database. ' +
    'To redirect it too, set it in the env option.'
  )
}

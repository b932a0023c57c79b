import type { Problems } from './problems.js'

export const OLDEST_VERSION = 14
const NEWEST_TESTED_VERSION = 19
const LARGEST_VERSION = 99
/** Such a name needs no quotes in a printed command, and cannot be taken for a version or a flag. */
const EXTENSION_NAME = /^[a-z_][\w-]*$/i

/** What the tests need of the server, from the `postgres` option. Plain data, since the keeper receives it as JSON. */
export interface PostgresNeed {
  /** The major version. */
  readonly version?: number
  readonly extensions: readonly string[]
}

/** What a server, or an installation, has. */
export type PostgresOffer = Required<PostgresNeed>

/** Reads `{ version: 16, extensions: ['vector'] }` or `'16 vector'`. One that asks for nothing gives `undefined`. */
export function parseNeed(value: unknown, source: string, problems: Problems): PostgresNeed | undefined {
  if (value === undefined) return undefined
  const given =
    typeof value === 'string' ? fromWords(value) : problems.object(value, source, ['version', 'extensions'])
  const version = problems.integer(
    given.version,
    `${source}: the major version`,
    OLDEST_VERSION,
    LARGEST_VERSION,
  )
  const extensions = [...new Set([given.extensions ?? []].flat())] as string[]
  for (const name of extensions) {
    if (typeof name !== 'string' || !EXTENSION_NAME.test(name)) {
      problems.add(
        `${source}: "${String(name)}" is not the name of an extension, as CREATE EXTENSION takes it.`,
      )
    } else if (name.toLowerCase() === 'pgvector') {
      problems.add(`${source}: CREATE EXTENSION calls pgvector "vector". Use that name.`)
    }
  }
  return version === undefined && extensions.length === 0 ? undefined : { version, extensions }
}

function fromWords(text: string): Record<string, unknown> {
  const words: string[] = text.match(/[^\s,]+/g) ?? []
  const version = words.find(word => /^\d/.test(word))
  return { version, extensions: words.filter(word => word !== version) }
}

/** As PGTEST_POSTGRES and `pgtest install` take it: `16 vector`. */
export function needAsWords({ version, extensions }: PostgresNeed): string {
  return [version ?? [], extensions].flat().join(' ')
}

/** For a sentence: `PostgreSQL 16 with vector and postgis`. */
export function describeNeed({ version, extensions }: PostgresNeed): string {
  const server = version === undefined ? 'PostgreSQL' : `PostgreSQL ${version}`
  return extensions.length === 0 ? server : `${server} with ${extensions.join(' and ')}`
}

/** What the offer is instead of what is needed, such as `PostgreSQL 15 without vector`, or `undefined` if it fits. */
export function misfitOf(offer: PostgresOffer, need: PostgresNeed): string | undefined {
  const missing = need.extensions.filter(name => !offer.extensions.includes(name))
  if (missing.length > 0) return `PostgreSQL ${offer.version} without ${missing.join(' or ')}`
  return (need.version ?? offer.version) === offer.version ? undefined : `PostgreSQL ${offer.version}`
}

/** How an error about a misfit begins. */
export function asksFor(need: PostgresNeed): string {
  return `The postgres option, or PGTEST_POSTGRES, asks for ${describeNeed(need)}`
}

/**
 * A server that is newer than any tested one is used, since an upgrade should not stop a suite. A reset finds the
 * server's catalogs by itself, but it compares some of them by a fixed list of columns, so the user is told.
 */
export function warningsOnVersion(version: number): string[] {
  if (version <= NEWEST_TESTED_VERSION) return []
  return [
    `this release is tested up to PostgreSQL ${NEWEST_TESTED_VERSION}, and the server is ${version}. A reset could overlook a kind of change that is new in it.\n` +
      '  Upgrade pgtest-supervisor. Until then, the option { reset: recreate() } rules that out.',
  ]
}

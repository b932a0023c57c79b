import { type Address, urlOf, urlWithoutPassword } from '../../shared/config/address.js'
import { commandFor, commandOnServer, psqlCommand } from '../../shared/config/invocation.js'
import type { Settings } from '../../shared/config/settings.js'
import type { Kept, Leak } from '../../shared/link/lease-types.js'
import { KEPT_LINGER_MINUTES } from '../../shared/link/linger.js'
import { oneLine } from '../../shared/support/one-line.js'

const MOST_TABLES_SHOWN = 10

/** What the user is told when a database is kept. `address` names it on the server itself. */
export function keptNotice(
  settings: Settings,
  test: string | undefined,
  { name, statements, changes = [], afterHooks }: Kept & { afterHooks: boolean },
  address: Address,
): string {
  const embedded = settings.server.kind === 'embedded'
  const command = (words: string): string => commandOnServer(settings, words)
  const tables = changes.map(
    ({ table, added, changed, removed, skipped }) =>
      `${oneLine(table)}: ${skipped ? `not compared, because ${oneLine(skipped)}` : `${added} added, ${changed} changed, ${removed} removed`}`,
  )
  const more =
    tables.length > MOST_TABLES_SHOWN ? [`and ${tables.length - MOST_TABLES_SHOWN} more tables`] : []
  const said = statements.flatMap(({ text, error }) => [
    oneLine(text),
    ...(error ? [`  ERROR: ${oneLine(error)}`] : []),
  ])
  const looksCleaned =
    changes.length === 0 || statements.some(({ text }) => /\b(delete|truncate|rollback)\b/i.test(text))
  return [
    `kept ${name} for ${who(test)}. Connect with:`,
    psqlCommand(embedded ? urlOf(address) : urlWithoutPassword(address)),
    ...section('Its rows, against the template:', [...tables.slice(0, MOST_TABLES_SHOWN), ...more]),
    ...section('Its last statements:', said),
    ...(afterHooks && looksCleaned
      ? ['This is its state after any afterEach hook, which may have removed rows.']
      : []),
    ...(address.database === name ? [`To see the rows, run: ${command(`diff ${name}`)}`] : []),
    ...(embedded
      ? [`It stays up for ${KEPT_LINGER_MINUTES} minutes; after that, run: ${command('inspect')}`]
      : []),
    `To drop it, run: ${command(`clean ${name}`)}`,
  ].join('\n  ')
}

/** One line, for the first failure of a run. */
export function firstFailureNotice(settings: Settings): string {
  const keeping = settings.keepFailed
    ? 'keepFailed keeps its database'
    : 'set keepFailed to keep its database'
  return `a test has failed: ${keeping}, and after the run see whether a reset played a part, with: ${commandFor(settings, 'report')}`
}

/** `unreturned` has the last query of each `db.pool` client that was not given back. */
export function leakNotice(
  test: string | undefined,
  name: string,
  unreturned: readonly string[],
  leaks: readonly Leak[],
): string {
  const lastQuery = (text: string): string => `last query: ${oneLine(text) || 'none'}`
  // A backend that is still running such a query is the same leak, seen from the server.
  const others = leaks.filter(({ query }) => !unreturned.includes(query))
  const lines = [
    ...unreturned.map(query => `a db.pool client that was never released; ${lastQuery(query)}`),
    ...others.map(
      ({ pid, state, query }) => `backend ${pid}, ${state ?? 'state hidden'}; ${lastQuery(query)}`,
    ),
  ]
  const count = lines.length === 1 ? 'a connection' : `${lines.length} connections`
  const heading = `${who(test)} leaked ${count} to ${name}. Close or release every client before the test ends.`
  return [heading, ...lines].join('\n  ')
}

export function turborepoNotice({ server }: Settings): string {
  const chosen = server.kind === 'embedded' ? 'the embedded server' : `the server of ${server.source}`
  return (
    `these tests use ${chosen}. If you set PGTEST_URL or another of our variables, Turborepo hides it unless ` +
    'the task in turbo.json has "passThroughEnv": ["PGTEST_*"].'
  )
}

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [heading, ...lines.map(line => `  ${line}`)]
}

function who(test: string | undefined): string {
  return test ? `the test "${test}"` : 'a test'
}

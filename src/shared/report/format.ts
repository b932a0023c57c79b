import type { Cost, ScanCause } from '../link/lease-types.js'
import { formatTable } from '../support/format-table.js'
import { oneLine } from '../support/one-line.js'
import { formatFailures } from './format-failures.js'
import type { Report } from './report.js'
import type { Stats, Tally } from './stats.js'

const MOST_TESTS_SHOWN = 20

const COSTS: Readonly<Record<Cost, string>> = {
  server: 'starting or reaching the server',
  checkpoint: 'checkpoints',
  keeping: 'copies of failed tests',
  application: "waits for the application's last queries",
}

const SCAN_ADVICE: Readonly<Record<ScanCause, string>> = {
  server:
    'the server has no statistics counters that can be trusted. Use PostgreSQL 15 or newer, with track_counts on.',
  visitor:
    'a client connected past the gateway. Set the gateway option (PGTEST_GATEWAY=1), and connect by db.url.',
  statement: 'a statement named track_counts, or was too long to check for it.',
}

/** By the start of a reason for a new clone, what avoids it. A reason that is not here has no general remedy. */
const CLONE_ADVICE: Readonly<Record<string, string>> = {
  'the test failed, and': 'keepFailed set its database aside. This ends when the test passes.',
  'the test failed':
    'A failed test may still be running, so its database is never reused. This ends when it passes.',
  'the test left a connection open': 'Close or release every client before the test ends.',
  'the schema changed': 'Move changes to existing objects into a migration, or undo them by a transaction.',
  'seed rows of a large table': 'Let these tests edit rows of their own, or seed fewer rows.',
  'too much was written':
    'Put rows that many tests need into a migration, or insert them once before a checkpoint.',
  'recreate() asks': 'restore(), the default, resets in place.',
  "the database's settings": 'Use SET for the session, or put ALTER DATABASE into a migration.',
  'it was visited between tests':
    'Something connects past the gateway after its test has ended. Stop it in the test.',
  'somebody else was connected': 'Something connects to our databases past the gateway, as a monitor might.',
  'seed rows did not go back':
    'Short rows fell into the gaps between long ones. Let tests change rows of their own, not those of the migrations.',
  'seed rows break a NOT VALID':
    'Let these tests edit rows of their own, or seed rows that meet the constraint.',
  'an excepted table was in the way': 'Except the table that it depends on too, or use restore().',
  'an index of a seeded table':
    'Let these tests add fewer rows to that table, or seed it before a checkpoint.',
  'a materialized view was refreshed': 'Refresh it in a transaction that is rolled back, or use rollback().',
  'ANALYZE gathered statistics':
    'Only a superuser can delete statistics, and nobody can bring back those that were overwritten. Run ANALYZE in the migrations or in tests, but not in both.',
  'this user cannot set back': 'Connect as a superuser, or use PostgreSQL 18.',
  'an old snapshot kept':
    'A transaction was open during the reset: on PostgreSQL 14, possibly in another database. End it sooner.',
  'a sequence that we may not read': "Grant SELECT and UPDATE on it to the connection's user.",
  'a prepared transaction': 'Commit, roll back or drop it before the test ends.',
  "the template's own objects":
    'Dropping cannot undo an edit. Let tests change only objects that they have made.',
  'a checkpoint that needed a copy':
    'A test had already cost a new clone while that checkpoint stood. Mend the reason that is given for that one.',
  'the last reset failed': 'The error of the reset before it says why.',
  'the reset failed': "PostgreSQL's error follows. If the schema does not explain it, please report it.",
}

/** What PGTEST_REPORT prints for one Supervisor. */
export function formatStats(stats: Stats): string {
  const replacements = Object.entries(stats.replacements).flatMap(([reason, { count, examples }]) => [
    `${count} replaced because ${reason}`,
    ...examples.map(example => `  ${describe(example)}`),
  ])
  return [formatTimes(stats), ...replacements].join('\n')
}

/** What `pgtest report` prints for a whole run: first its failures, and then where its time went. */
export function formatReport(report: Report): string {
  const { stats, scans, clones, startedAt, endedAt } = report
  const seconds = ((endedAt - startedAt) / 1000).toFixed(1)
  const heading = `Report of the run that began at ${new Date(startedAt).toLocaleString('sv')} and used databases for ${seconds} s.`
  const scanned = Object.entries(scans).map(
    ([cause, count]) =>
      `${count} of the resets scanned every table, because ${SCAN_ADVICE[cause as ScanCause]}`,
  )
  const replaced = Object.entries(stats.replacements).map(([reason, { count }]) => {
    const tests = clones.filter(clone => clone.reason === reason).sort((a, b) => b.count - a.count)
    const shown = tests.slice(0, MOST_TESTS_SHOWN)
    const others = count - shown.reduce((sum, clone) => sum + clone.count, 0)
    const [, advice] = Object.entries(CLONE_ADVICE).find(([start]) => reason.startsWith(start)) ?? []
    return [
      `${count} replaced by a new clone because ${reason}.${advice ? ` ${advice}` : ''}`,
      ...shown.map(clone => `  ${clone.count > 1 ? `${clone.count} times in ` : ''}${describe(clone)}`),
      ...(others > 0 ? [`  and ${others} more`] : []),
    ].join('\n')
  })
  const slow = report.slowResets.map(
    ({ ms, tables, ...test }) =>
      `  ${ms.toFixed(0).padStart(4)} ms  ${describe({ ...test, detail: tables.join(', ') })}`,
  )
  return [
    heading,
    ...formatFailures(report),
    ...formatBusy(report.busy),
    formatTimes(stats, report),
    ...section('The slowest resets, with the tables that they put back:', slow),
    ...scanned,
    ...replaced,
    ...formatCopies(report.copies),
  ].join('\n\n')
}

function formatBusy({ count, tests }: Report['busy']): string[] {
  const lines = tests.map(({ isWriting, statement = '(a login)', ...test }) => {
    return `  ${describe({ ...test, detail: `${isWriting ? 'still writing' : 'no pause'}: ${statement}` })}`
  })
  return section(
    `${count} of the resets ended with the application still at work, so its writes could reach the next test. Await that work, or stop it. They came after:`,
    count > tests.length ? [...lines, `  and ${count - tests.length} more`] : lines,
  )
}

function formatCopies(copies: Report['copies']): string[] {
  const lines = copies.slice(0, MOST_TESTS_SHOWN).map(({ file, newTables, count }) => {
    const cause =
      newTables.length > 0 ? `created ${newTables.join(', ')}` : 'changed the schema, or wrote many rows'
    return `  ${count > 1 ? `${count} times in ` : ''}${describe({ file, detail: cause })}`
  })
  return section(
    'These checkpoints each copied the whole database, because of what came before them, as in a beforeAll hook. Move that into a migration:',
    copies.length > lines.length ? [...lines, `  and ${copies.length - lines.length} more`] : lines,
  )
}

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [[heading, ...lines].join('\n')]
}

function formatTimes(stats: Stats, report?: Report): string {
  const { costs = {}, totalMs, startedAt = 0, endedAt = 0 } = report ?? {}
  const share = (ms: number): string =>
    `${Math.min(100, (100 * ms) / (endedAt - startedAt)).toFixed(0)}% of the run`
  const row = (what: string, { count, ms }: Tally): (string | number)[] => [
    what,
    count,
    ms.toFixed(0),
    count > 0 ? (ms / count).toFixed(1) : '',
  ]
  return formatTable([
    ['', 'count', 'total ms', 'mean ms'],
    row('templates built', stats.templatesBuilt),
    row('databases created', stats.databasesCreated),
    ['databases taken over', stats.databasesTakenOver],
    ['databases kept', stats.kept],
    row('waits for a lease', stats.waiting),
    ...Object.entries(stats.resets).map(([kind, tally]) =>
      row(`resets: ${kind} (${tally.scans} by scan)`, tally),
    ),
    ...Object.entries(costs).map(([of, tally]) => row(COSTS[of as Cost], tally)),
    ...(totalMs === undefined
      ? []
      : [['total, with overlaps counted once', '', totalMs.toFixed(0), share(totalMs)]]),
  ])
}

function describe({ file, test, detail }: { file?: string; test?: string; detail?: string }): string {
  return oneLine([[file, test].filter(Boolean).join(' > ') || '(no test)', detail].filter(Boolean).join(': '))
}

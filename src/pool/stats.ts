import { messageOf } from '../errors.js'
import { NeedsClone, type ResetOperation } from '../reset/operation.js'
import { formatTable } from '../support/format-table.js'

const MOST_EXAMPLES = 10

export interface Tally {
  count: number
  ms: number
}

/** What one Supervisor has done so far. A reset is counted when it ends, which may be after `release`. */
export interface Stats {
  templatesBuilt: Tally
  databasesCreated: Tally
  /** Databases taken over from another process or Supervisor of the run. */
  databasesTakenOver: number
  /** Leases, and the time that tests spent waiting for them, migrations aside. */
  waiting: Tally
  /** `scans` counts the resets that could not trust PostgreSQL's statistics, and so looked at every table. */
  resets: Partial<Record<ResetOperation['kind'], Tally & { scans: number }>>
  /** By reason, the databases that were dropped instead of reset, with the first few tests to blame. */
  replacements: Record<string, { count: number; examples: { test?: string; detail?: string }[] }>
  kept: number
}

export class Recorder {
  readonly #stats: Stats = {
    templatesBuilt: { count: 0, ms: 0 },
    databasesCreated: { count: 0, ms: 0 },
    databasesTakenOver: 0,
    waiting: { count: 0, ms: 0 },
    resets: {},
    replacements: {},
    kept: 0,
  }

  snapshot(): Stats {
    return JSON.parse(JSON.stringify(this.#stats))
  }

  builtTemplate(ms: number): void {
    add(this.#stats.templatesBuilt, ms)
  }

  created(ms: number): void {
    add(this.#stats.databasesCreated, ms)
  }

  tookOver(): void {
    this.#stats.databasesTakenOver++
  }

  waited(ms: number): void {
    add(this.#stats.waiting, ms)
  }

  kept(): void {
    this.#stats.kept++
  }

  reset(kind: ResetOperation['kind'], ms: number, counted: boolean): void {
    const tally = (this.#stats.resets[kind] ??= { count: 0, ms: 0, scans: 0 })
    add(tally, ms)
    if (!counted && kind !== 'custom') tally.scans++
  }

  replaced(why: unknown, test: string | undefined): void {
    const { reason, detail } =
      why instanceof NeedsClone ? why : { reason: 'the reset failed', detail: messageOf(why) }
    const entry = (this.#stats.replacements[reason] ??= { count: 0, examples: [] })
    entry.count++
    if (entry.examples.length < MOST_EXAMPLES) entry.examples.push({ test, detail })
  }
}

function add(tally: Tally, ms: number): void {
  tally.count++
  tally.ms += ms
}

/** The table that PGTEST_REPORT prints. */
export function formatReport(stats: Stats): string {
  const row = (what: string, { count, ms }: Tally): (string | number)[] => [
    what,
    count,
    ms.toFixed(0),
    count > 0 ? (ms / count).toFixed(1) : '',
  ]
  const table = formatTable([
    ['', 'count', 'total ms', 'mean ms'],
    row('templates built', stats.templatesBuilt),
    row('databases created', stats.databasesCreated),
    ['databases taken over', stats.databasesTakenOver],
    ['databases kept', stats.kept],
    row('waits for a lease', stats.waiting),
    ...Object.entries(stats.resets).map(([kind, tally]) =>
      row(`resets: ${kind} (${tally.scans} by scan)`, tally),
    ),
  ])
  const replacements = Object.entries(stats.replacements).flatMap(([reason, { count, examples }]) => [
    `${count} replaced because ${reason}`,
    ...examples.map(({ test, detail }) => `  ${test ?? '(no test)'}${detail ? `: ${detail}` : ''}`),
  ])
  return [table, ...replacements].join('\n')
}

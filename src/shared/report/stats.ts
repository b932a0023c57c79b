import type { PoolEvent } from '../link/lease-types.js'
import type { ResetOperation } from '../link/operation.js'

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

/** @internal */
export function emptyStats(): Stats {
  return {
    templatesBuilt: { count: 0, ms: 0 },
    databasesCreated: { count: 0, ms: 0 },
    databasesTakenOver: 0,
    waiting: { count: 0, ms: 0 },
    resets: {},
    replacements: {},
    kept: 0,
  }
}

/** @internal */
export function addToStats(stats: Stats, event: PoolEvent): void {
  if (event.kind === 'template') add(stats.templatesBuilt, event.ms)
  if (event.kind === 'created') add(stats.databasesCreated, event.ms)
  if (event.kind === 'waited') add(stats.waiting, event.ms)
  if (event.kind === 'takenOver') stats.databasesTakenOver++
  if (event.kind === 'kept') stats.kept++
  if (event.kind === 'reset') {
    const tally = (stats.resets[event.operation] ??= { count: 0, ms: 0, scans: 0 })
    add(tally, event.ms)
    if (event.scan) tally.scans++
  }
  if (event.kind === 'replaced') {
    const entry = (stats.replacements[event.reason] ??= { count: 0, examples: [] })
    entry.count++
    if (entry.examples.length < MOST_EXAMPLES) entry.examples.push({ test: event.test, detail: event.detail })
  }
}

function add(tally: Tally, ms: number): void {
  tally.count++
  tally.ms += ms
}

import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import type { Cost, Failure, PoolEvent, ScanCause, TestId } from '../link/lease-types.js'
import { readJson, writeJson } from '../support/files.js'
import { oneLine } from '../support/one-line.js'
import { epochMs } from '../support/time.js'
import { addToStats, emptyStats, type Stats, type Tally } from './stats.js'

/** The version of a report's file. Keys may be added within one. Another is ignored, and replaced by the next run's. */
const FORMAT = 1
const MOST_LISTED = 200
const MOST_SLOW_RESETS = 10
const MOST_BUSY_TESTS = 2000
/** After a longer pause, the same runner is taken to have begun another run, as it does in watch mode. */
const RESUME_MS = 60_000

/** What one keeper saw of one project's run. */
export interface Report {
  readonly version: number
  readonly run: string
  /** Whether PGTEST_REPORT was set for any process of the run. */
  wanted?: boolean
  /** In milliseconds since 1970. */
  readonly startedAt: number
  endedAt: number
  readonly stats: Stats
  /** How many resets had to scan, by cause. */
  readonly scans: Partial<Record<ScanCause, number>>
  /** The tests that forced a new clone, as far as there is room. */
  readonly clones: (TestId & { reason: string; detail?: string; count: number })[]
  /** Our time that is not in `stats`. */
  readonly costs: Partial<Record<Cost, Tally>>
  /** For how long any work of ours was under way. Work that overlaps counts once. */
  totalMs?: number
  readonly slowResets: (TestId & { ms: number; tables: readonly string[] })[]
  /** The failed tests, as far as there is room. */
  readonly failures: (TestId & Failure)[]
  /** How many tests failed. A report of an earlier version has only the list. */
  failed?: number
  /** Dropped objects that hooks or background work then asked for, as far as there is room. */
  readonly missed: { file?: string; cause: string }[]
  /** By file, the checkpoints that had to copy the database, as far as there is room. */
  readonly copies: { file?: string; newTables: readonly string[]; count: number }[]
  /** How many resets ended with the application still at work, and after which tests, as far as there is room. */
  readonly busy: { count: number; readonly tests: (TestId & { isWriting: boolean; statement?: string })[] }
  /** By reason, the server processes that could not be used for another client. */
  readonly retiredBackends: Record<string, number>
}

/** By report, the last stretches of time that its total covers, in order. */
const covered = new WeakMap<Report, [from: number, to: number][]>()

/** A new report; or the one in `file`, if an earlier keeper of the same run left it there. */
export function openReport(file: string, run: string, startedAt: number): Report {
  const earlier = readReport(file)
  if (earlier?.run === run && epochMs() - earlier.endedAt < RESUME_MS) return earlier
  return {
    version: FORMAT,
    run,
    startedAt,
    endedAt: epochMs(),
    stats: emptyStats(),
    scans: {},
    clones: [],
    ...newKeys(),
  }
}

export function addToReport(report: Report, event: PoolEvent): void {
  report.endedAt = epochMs()
  addToStats(report.stats, event)
  if ('ms' in event) cover(report, event.ms)
  if (event.kind === 'cost') report.costs[event.of] = sum(report.costs[event.of], { count: 1, ms: event.ms })
  if (event.kind === 'retired')
    report.retiredBackends[event.reason] = sum(report.retiredBackends[event.reason], 1) as number
  if (event.kind === 'failed') {
    report.failed = (report.failed ?? 0) + 1
    if (report.failures.length < MOST_LISTED) report.failures.push({ ...event.test, ...event.failure })
  }
  if (event.kind === 'missed' && report.missed.length < MOST_LISTED)
    report.missed.push({ file: event.file, cause: event.cause })
  if (event.kind === 'copied') {
    const { file, newTables } = event
    const same = report.copies.find(one => one.file === file && one.newTables.join() === newTables.join())
    if (same) same.count++
    else if (report.copies.length < MOST_LISTED) report.copies.push({ file, newTables, count: 1 })
  }
  if (event.kind === 'busy' && report.busy.count++ < MOST_BUSY_TESTS) {
    const { test, isWriting, statement } = event
    report.busy.tests.push({ ...test, isWriting, statement: statement && oneLine(statement) })
  }
  if (event.kind === 'reset') {
    const { scan, test, ms, tables } = event
    if (scan) report.scans[scan] = sum(report.scans[scan], 1)
    if (tables.length > 0) report.slowResets.push({ ...test, ms, tables })
    report.slowResets.sort((a, b) => b.ms - a.ms).splice(MOST_SLOW_RESETS)
  }
  if (event.kind === 'replaced') {
    const { reason, file, test, detail } = event
    const same = report.clones.find(one => one.reason === reason && one.file === file && one.test === test)
    if (same) same.count++
    else if (report.clones.length < MOST_LISTED) report.clones.push({ reason, file, test, detail, count: 1 })
  }
}

/** A report is not worth failing a test for, so this never throws. */
export function saveReport(file: string, report: Report): void {
  try {
    writeJson(file, report)
  } catch {
    // The folder has been removed.
  }
}

/** The reports in a folder whose file names start with `prefix`, newest first. */
export function readReports(folder: string, prefix = ''): Report[] {
  return readdirSync(folder)
    .filter(name => name.startsWith(prefix) && name.endsWith('.json'))
    .flatMap(name => readReport(join(folder, name)) ?? [])
    .sort((a, b) => b.endedAt - a.endedAt)
}

/** A run has several reports if it used both the embedded server and another, or spanned a workspace. */
export function mergeReports(first: Report, second: Report): Report {
  const { version, run, wanted } = first
  const [startedAt, endedAt] = [
    Math.min(first.startedAt, second.startedAt),
    Math.max(first.endedAt, second.endedAt),
  ]
  return { ...sum(first, second), version, run, wanted, startedAt, endedAt }
}

/** Adds work that has just ended to the total, less whatever of its time other work has covered already. */
function cover(report: Report, ms: number): void {
  const stretches = covered.get(report) ?? []
  covered.set(report, stretches)
  const to = performance.now()
  let from = to - ms
  let known = 0
  for (let last = stretches.at(-1); last && last[1] >= from; last = stretches.at(-1)) {
    from = Math.min(from, last[0])
    known += last[1] - last[0]
    stretches.pop()
  }
  if (stretches.push([from, to]) > 10 * MOST_LISTED) stretches.shift()
  report.totalMs = (report.totalMs ?? 0) + (to - from) - known
}

/** Adds numbers, joins lists, and does the same for each property of objects. */
function sum<T>(a: T, b: T): T {
  if (a === undefined || b === undefined) return a ?? b
  if (typeof a === 'number') return (a + (b as number)) as T
  if (typeof a !== 'object') return a
  if (Array.isArray(a)) return a.concat(b) as T
  const keys = Object.keys({ ...(a as object), ...(b as object) }) as (keyof T)[]
  return Object.fromEntries(keys.map(key => [key, sum((a as T)[key], (b as T)[key])])) as T
}

/** The keys that a stored report may lack. */
function newKeys(): Pick<
  Report,
  'costs' | 'slowResets' | 'failures' | 'missed' | 'copies' | 'retiredBackends' | 'busy'
> {
  return {
    costs: {},
    slowResets: [],
    failures: [],
    missed: [],
    copies: [],
    retiredBackends: {},
    busy: { count: 0, tests: [] },
  }
}

function readReport(file: string): Report | undefined {
  try {
    const report = readJson<Report>(file)
    return report?.version === FORMAT ? { ...newKeys(), ...report } : undefined
  } catch {
    return undefined
  }
}

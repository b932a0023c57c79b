import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { PoolEvent, ScanCause } from '../pool/types.js'
import { epochMs } from '../support/time.js'
import { addToStats, emptyStats, type Stats } from './stats.js'

/** The version of a report's file. One of another version is ignored, and replaced by the next run's. */
const FORMAT = 1
const MOST_CLONES_LISTED = 200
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
  readonly clones: { reason: string; file?: string; test?: string; detail?: string; count: number }[]
}

/** A new report; or the one in `file`, if an earlier keeper of the same run left it there. */
export function openReport(file: string, run: string): Report {
  const earlier = readReport(file)
  if (earlier?.run === run && epochMs() - earlier.endedAt < RESUME_MS) return earlier
  return {
    version: FORMAT,
    run,
    startedAt: epochMs(),
    endedAt: epochMs(),
    stats: emptyStats(),
    scans: {},
    clones: [],
  }
}

export function addToReport(report: Report, event: PoolEvent): void {
  report.endedAt = epochMs()
  addToStats(report.stats, event)
  if (event.kind === 'reset' && event.scan) report.scans[event.scan] = (report.scans[event.scan] ?? 0) + 1
  if (event.kind !== 'replaced') return
  const { reason, file, test, detail } = event
  const same = report.clones.find(one => one.reason === reason && one.file === file && one.test === test)
  if (same) same.count++
  else if (report.clones.length < MOST_CLONES_LISTED)
    report.clones.push({ reason, file, test, detail, count: 1 })
}

/** A report is not worth failing a test for, so this never throws. */
export function saveReport(file: string, report: Report): void {
  try {
    const draft = `${file}.${process.pid}`
    writeFileSync(draft, JSON.stringify(report), { mode: 0o600 })
    renameSync(draft, file)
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
  return {
    ...first,
    startedAt: Math.min(first.startedAt, second.startedAt),
    endedAt: Math.max(first.endedAt, second.endedAt),
    stats: sum(first.stats, second.stats),
    scans: sum(first.scans, second.scans),
    clones: sum(first.clones, second.clones),
  }
}

/** Adds numbers, joins lists, and does the same for each property of objects. */
function sum<T>(a: T, b: T): T {
  if (a === undefined || b === undefined) return a ?? b
  if (typeof a === 'number') return (a + (b as number)) as T
  if (Array.isArray(a)) return a.concat(b) as T
  const keys = Object.keys({ ...(a as object), ...(b as object) }) as (keyof T)[]
  return Object.fromEntries(keys.map(key => [key, sum((a as T)[key], (b as T)[key])])) as T
}

function readReport(file: string): Report | undefined {
  try {
    const report: Report = JSON.parse(readFileSync(file, 'utf8'))
    return report.version === FORMAT ? report : undefined
  } catch {
    return undefined
  }
}

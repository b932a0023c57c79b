import type { PoolEvent } from '../shared/link/lease-types.js'
import { LINGER_MS, RUN_PAUSE_MS, WATCH_MS } from '../shared/link/linger.js'
import type { RunId } from '../shared/link/protocol.js'
import { addToReport, openReport, type Report, saveReport } from '../shared/report/report.js'
import { isRunning } from '../shared/support/is-running.js'
import { epochMs, now } from '../shared/support/time.js'

/** The processes of one runner, of one `pgtest run`, or of one lone script. */
export class Run {
  readonly id: string
  readonly startedAt = epochMs()
  over = false
  /** Whether it is over, but its pools are to wait for its runner's next run. */
  isWatched = false
  /** How long the embedded server and its pools wait after this run: the longest that any of its processes asks for. */
  lingerMs = 0
  readonly #pid?: number
  /** By file. The packages of a workspace have one each. */
  readonly #reports = new Map<string, Report>()
  readonly #said = new Set<string>()
  #connections = 0
  #lastSeenAt = now()

  constructor({ id, pid }: RunId) {
    this.id = id
    this.#pid = pid
  }

  get connections(): number {
    return this.#connections
  }

  /** Whether its runner has gone, or has been idle for so long that it is probably in watch mode. */
  get expired(): boolean {
    if (this.#connections > 0) return false
    const idleMs = now() - this.#lastSeenAt
    return this.#pid === undefined ? idleMs > LINGER_MS : idleMs > RUN_PAUSE_MS || !isRunning(this.#pid)
  }

  /** Whether its runner is still there, and has not been idle for longer than a working day. */
  get mayRunAgain(): boolean {
    return this.#pid !== undefined && isRunning(this.#pid) && now() - this.#lastSeenAt < WATCH_MS
  }

  connect(lingerMs: number): void {
    this.lingerMs = Math.max(this.lingerMs, lingerMs)
    this.#connections++
  }

  disconnect(): void {
    this.#connections--
    this.#lastSeenAt = now()
    for (const report of this.#reports.values()) report.endedAt = epochMs()
    this.saveReports()
  }

  record(reportFile: string, wanted: boolean, event: PoolEvent): void {
    const report = this.#reports.get(reportFile) ?? openReport(reportFile, this.id, this.startedAt)
    this.#reports.set(reportFile, report)
    report.wanted ||= wanted
    addToReport(report, event)
  }

  saveReports(): void {
    for (const [file, report] of this.#reports) saveReport(file, report)
  }

  isFirstToSay(text: string): boolean {
    return !this.#said.has(text) && Boolean(this.#said.add(text))
  }
}

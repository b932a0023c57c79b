// The ledger decides how much work the next reset of a database must do. It has two sources. The gateway tells it what
// its clients have done. PostgreSQL's count of sessions tells it whether anybody has connected directly: if the count is
// higher than the number of sessions that we opened, there has been such a "visitor".
//
// If nobody has sent anything, there is nothing to do. Usually the statistics counters show which tables were written.
// If they may have missed something, every table is examined. If the database itself has changed, it is cloned again.
import type { ClientStatement, ScanCause } from '../../shared/link/lease-types.js'
import type { Visitor } from '../../shared/server/visitors.js'
import type { UsageLog } from '../gateway/usage-log.js'
import { Findings, NeedsClone, type SessionFacts } from '../reset/context.js'
import type { DatabaseStatus } from './maintenance.js'

const MOST_STATEMENTS = 500

/** A database's status, with the visitors in it: the sessions that did not come through the gateway. */
export interface Inspection extends DatabaseStatus {
  readonly visitors: readonly Visitor[]
}

/**
 * What a reset must do, from the least to the most: nothing, read the counters, examine every table, or clone again.
 */
export type Verdict =
  | { readonly kind: 'untouched' | 'counted' }
  | { readonly kind: 'scan'; readonly cause: ScanCause }
  | { readonly kind: 'clone'; readonly why: unknown }

const RANKS: readonly Verdict['kind'][] = ['untouched', 'counted', 'scan', 'clone']

/** What has happened to one database since its last reset. */
export class Ledger implements UsageLog {
  /** The latest statements that came through the gateway. */
  statements: ClientStatement[] = []
  /** What the last reset found. */
  findings = new Findings()
  /** How many sessions we have opened. */
  ownSessions = 0
  #maintained = false
  #errors: ClientStatement[] = []
  /** The most work that anything reported so far calls for. */
  #entry: Verdict = { kind: 'untouched' }
  /**
   * The status at the last reset. `visits` is undefined if a visitor was still connected, because that visitor can
   * write again without raising the count of sessions.
   */
  #last?: Pick<Inspection, 'epoch' | 'properties'> & { readonly visits?: number }

  sessionOpened(): void {
    this.ownSessions++
  }

  used(): void {
    if (this.#entry.kind === 'untouched') this.note({ kind: 'counted' })
  }

  uncounted(cause: ScanCause): void {
    this.note({ kind: 'scan', cause })
  }

  statement(statement: ClientStatement): void {
    if (statement.maintains) this.#maintained = true
    if (this.statements.push(statement) > MOST_STATEMENTS) this.statements.shift()
  }

  failed(statement: ClientStatement): void {
    if (this.#errors.push(statement) > MOST_STATEMENTS) this.#errors.shift()
  }

  /** Returns and forgets the statements that have failed since the last call. A reset does not clear this list. */
  takeErrors(): ClientStatement[] {
    return this.#errors.splice(0)
  }

  note(entry: Verdict): void {
    if (RANKS.indexOf(entry.kind) > RANKS.indexOf(this.#entry.kind)) this.#entry = entry
  }

  /** The texts of the statements, unless one of them may have run VACUUM or ANALYZE. */
  get plainStatements(): string[] | undefined {
    return this.#maintained ? undefined : this.statements.map(({ text }) => text)
  }

  /** Whether nothing has been reported. Only `judge` can rule out a visitor. */
  get isBlank(): boolean {
    return this.#entry.kind === 'untouched'
  }

  /** Whether a visitor was still connected at the last reset. It can write again without opening a new session. */
  get visitorStayed(): boolean {
    return this.#last?.visits === undefined
  }

  /** `mayStopCounting` says whether a visitor could switch the counters off, and whether the schema's own code does. */
  judge(inspection: Inspection, mayStopCounting: { visitor: boolean; schema: boolean }): Verdict {
    const clone = (reason: string): Verdict => ({ kind: 'clone', why: new NeedsClone(reason) })
    if (this.#entry.kind === 'clone') return this.#entry
    if (inspection.properties !== this.#last?.properties)
      return clone("the database's settings or grants changed")
    if (inspection.hasLeftovers) return clone('a prepared transaction, slot or subscription was left')
    if (!inspection.counting) return { kind: 'scan', cause: 'server' }
    if (this.isBlank && !this.wasVisited(inspection)) return this.#entry
    const isUnseen = mayStopCounting.visitor && this.visitsIn(inspection) !== this.#last.visits
    // A visitor that is still connected has not yet published its counters.
    if (inspection.visitors.length > 0 || isUnseen) return { kind: 'scan', cause: 'visitor' }
    if (this.#entry.kind === 'scan') return this.#entry
    return mayStopCounting.schema ? { kind: 'scan', cause: 'statement' } : { kind: 'counted' }
  }

  wasVisited(inspection: Inspection): boolean {
    const { visitors, epoch, properties } = inspection
    if (visitors.length > 0 || this.#last?.visits === undefined) return true
    const changed = epoch !== this.#last.epoch || properties !== this.#last.properties
    return changed || this.visitsIn(inspection) > this.#last.visits
  }

  /** How many sessions others have opened. `pg_stat_reset()` can make it negative. */
  visitsIn({ sessions }: DatabaseStatus): number {
    // The status query in maintenance.ts adds one to PostgreSQL's count. Zero then means that the server is too old for
    // us to use its counters, and not that `pg_stat_reset()` has cleared the count.
    return sessions && sessions - 1 - this.ownSessions
  }

  /**
   * Forgets what has been recorded, and makes this inspection the baseline for the next verdict. Call it only when
   * every change made before the inspection is being undone or is accepted as correct.
   */
  clear(inspection: Inspection): void {
    const { epoch, properties, visitors } = inspection
    this.#last = { epoch, properties, visits: visitors.length > 0 ? undefined : this.visitsIn(inspection) }
    this.#entry = { kind: 'untouched' }
    this.#maintained = false
    this.statements = []
    this.findings = new Findings()
  }
}

/** What a reset in place may rely on. Throws the reason, if only a new clone will do. */
export function sessionFactsFrom(verdict: Verdict, { visitors }: Inspection): SessionFacts {
  if (verdict.kind === 'clone') throw verdict.why
  return { counted: verdict.kind !== 'scan', hasVisitors: visitors.length > 0 }
}

import type { Connection } from '../server/connection.js'
import type { Inventory } from './inventory.js'

/** What happens to a database between two tests. Made by `restore()` and its siblings. */
export interface ResetOperation {
  readonly kind: 'restore' | 'truncate' | 'drop' | 'recreate' | 'rollback' | 'custom'
}

/** @internal */
export interface Operation extends ResetOperation {
  /** Whether a database carries on what earlier tests did, so that it must not outlive their run. */
  readonly remembers?: boolean
  attach(context: ResetContext): Resetter
  /** Throws if it cannot apply to this template. */
  check?(template: Inventory): void
  /** Except-list entries that have matched no table so far. */
  unmatched?(): string[]
}

/** @internal One database, as a reset sees it. */
export interface ResetContext {
  /** Ours alone, as the connection's user. It may be another one at each reset. */
  readonly connection: Connection
  readonly oid: number
  readonly version: number
  /** Whether that connection runs as a replica, where ordinary triggers, rules and foreign keys sleep. */
  readonly replica: boolean
  readonly template: Inventory
}

/** @internal What is known about the sessions that have used a database since its last reset. */
export interface Evidence {
  /** Whether the statistics counters show everything that they did. */
  readonly counted: boolean
  /** Whether some are still there, idle, and may have cached values of sequences. */
  readonly lingering: boolean
}

/** @internal Resets one database again and again. Whatever it throws, the database is replaced. */
export interface Resetter {
  /** Readies a new clone. */
  prepare(evidence: Evidence): Promise<void>
  reset(evidence: Evidence): Promise<void>
  /** The names of the tables whose rows differ from what a reset would leave. It changes nothing. */
  changedTables?(): Promise<string[]>
  /** The schema as it is now, if it can differ from the template's. */
  readonly schema?: Inventory
  /** What the last reset should have removed and did not, if that is not "any difference from the first lease". */
  leftovers?(): Promise<string[]>
}

/** @internal The test did something that a new clone undoes better, or that only a new clone undoes. */
export class NeedsClone extends Error {
  constructor(
    readonly reason: string,
    readonly detail?: string,
  ) {
    super(detail ? `${reason}: ${detail}` : reason)
  }
}

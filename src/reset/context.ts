import type { Connection } from '../server/connection.js'
import type { Inventory } from './inventory.js'

/** One database, as a reset sees it. */
export interface ResetContext {
  /** Ours alone, as the connection's user. It may be another one at each reset. */
  readonly connection: Connection
  readonly oid: number
  readonly version: number
  /** Whether that connection runs as a replica, where ordinary triggers, rules and foreign keys sleep. */
  readonly replica: boolean
  readonly template: Inventory
  /** Has the test process run the user's reset function. */
  runResetFunction(): Promise<void>
}

/** What is known about the sessions that have used a database since its last reset. */
export interface Knowledge {
  /** Whether the statistics counters show everything that they did. */
  readonly counted: boolean
  /** Whether some are still connected past the gateway, and may have cached plans or values of sequences. */
  readonly hasVisitors: boolean
}

/** The test did something that a new clone undoes better, or that only a new clone undoes. */
export class NeedsClone extends Error {
  constructor(
    readonly reason: string,
    readonly detail?: string,
  ) {
    super(detail ? `${reason}: ${detail}` : reason)
  }
}

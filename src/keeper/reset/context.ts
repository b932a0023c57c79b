import type { Connection } from '../../shared/server/connection.js'
import type { Inventory } from './inventory.js'
import type { SequenceMarks } from './sequence-marks.js'

/** One database, as a reset sees it. */
export interface ResetContext {
  /**
   * The maintenance connection, which nothing else uses during a reset. It may have been replaced since the last one.
   */
  readonly connection: Connection
  readonly oid: number
  readonly version: number
  /**
   * Whether that connection has `session_replication_role = replica`, under which ordinary triggers, rules and
   * foreign keys do not fire.
   */
  readonly replica: boolean
  readonly template: Inventory
  /** There are marks only under `restore({ sequences: 'continue' })`. */
  readonly marks?: SequenceMarks
  /** Where a reset notes what it finds, even if it then gives up. */
  readonly findings: Findings
  /** Asks the test process to run the user's reset function. */
  runResetFunction(): Promise<void>
}

/** What a reset found that a test had done. It is kept to explain later failures. */
export class Findings {
  /** The tables that it wrote to, as `schema.name`. */
  readonly tables: string[] = []
  /** The objects that it made, and that the reset drops. */
  readonly objects: { readonly schema?: string; readonly name: string }[] = []
  /** Whether it made or changed any object. */
  schemaChanged = false
}

/** What is known about the sessions that have used a database since its last reset. */
export interface SessionFacts {
  /** Whether the statistics counters show everything that those sessions did. If not, every table is scanned. */
  readonly counted: boolean
  /** Whether some are still connected past the gateway, and may have cached plans or values of sequences. */
  readonly hasVisitors: boolean
  /** Whether the counters that `readCountersEarly` read can be used, so that they need not be read again. */
  readonly hasEarlyCounters?: boolean
  /** Whether their lease has ended. */
  readonly leaseEnded?: boolean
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

/** The test changed objects that were there before it. The report names those, and never these catalogs. */
export class ObjectsChanged extends NeedsClone {
  constructor(
    reason: string,
    readonly catalogs: readonly string[],
  ) {
    super(reason, catalogs.join(', '))
  }
}

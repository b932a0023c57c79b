import type { Address } from '../config/address.js'
import { messageOf } from '../errors.js'
import type { countChanges } from '../evidence/count-changes.js'
import type { Statement } from '../gateway/client-activity.js'
import type { Passwords } from '../gateway/gateway.js'
import { NeedsClone, type ResetOperation } from '../reset/operation.js'

/** Which test something happened in, as far as that is known. */
export interface TestId {
  readonly test?: string
  readonly file?: string
}

/** Why a reset could not trust the statistics counters. */
export type ScanCause = 'server' | 'visitor' | 'statement'

/** Something that `stats()` and the report count. */
export type PoolEvent =
  | { readonly kind: 'template' | 'created' | 'waited'; readonly ms: number }
  | { readonly kind: 'takenOver' | 'kept' }
  | {
      readonly kind: 'reset'
      readonly operation: ResetOperation['kind']
      readonly ms: number
      readonly scan?: ScanCause
    }
  | ({ readonly kind: 'replaced'; readonly reason: string; readonly detail?: string } & TestId)

/** How to reach what is leased. */
export interface Access {
  /** The name of the database, or of the schema. */
  readonly name: string
  /** As the role that runs tests. */
  readonly login: Pick<Address, 'user' | 'password' | 'database'>
  /** A schema is not reached through the gateway. */
  readonly gateway?: { readonly port: number; readonly passwords: Passwords }
}

/** Whoever takes leases: one Supervisor, in some test process. */
export interface Holder {
  readonly pid: number
  record(event: PoolEvent): void
  say(text: string): void
  /** Resolves when its process is ready for its connections to this database to be ended. */
  beforeCut(database: string): Promise<void>
  /** Runs its reset function. */
  runResetFunction(access: Access, server: Address): Promise<void>
}

export interface Outcome {
  readonly failed: boolean
  /** Leave the database as it is, for inspection. */
  readonly keep: boolean
  /** Whether a client of `db.pool` was not given back. */
  readonly leaked?: boolean
}

/** What the notice about a kept database says. */
export interface Kept {
  readonly name: string
  readonly statements: readonly Statement[]
  readonly changes?: Awaited<ReturnType<typeof countChanges>>
}

export interface Ending {
  /** The connections that the test left open. */
  readonly leaks: readonly Leak[]
  readonly kept?: Kept
}

export interface Leak {
  readonly pid: number
  /** Null if we may not see it. */
  readonly state: string | null
  readonly query: string
}

/** One test's hold on one database or schema. */
export interface Lease {
  readonly access: Access
  test: TestId
  reset(): Promise<void>
  /** Records that it is kept, so that it survives even if the process dies before `end`. */
  markKept(): Promise<void>
  /** Called once. */
  end(outcome: Outcome): Promise<Ending>
  /** Ends it because its holder has gone. */
  abandon(): Promise<unknown>
}

/** The event for a database that was dropped or rebuilt instead of reset. `why` is what the reset threw. */
export function replacement(why: unknown, test: TestId): PoolEvent {
  const { reason, detail } =
    why instanceof NeedsClone ? why : { reason: 'the reset failed', detail: messageOf(why) }
  return { kind: 'replaced', reason, detail, ...test }
}

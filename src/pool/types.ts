// What the holder of a lease and the pool say to each other.
import type { Address } from '../config/address.js'
import type { countChanges } from '../evidence/count-changes.js'
import type { Passwords } from '../gateway/gateway.js'
import type { Outcome } from '../gateway/patience.js'
import type { Request } from '../gateway/rest.js'
import type { LinkedProcess } from '../gateway/traffic.js'
import type { ClientStatement } from '../gateway/witness.js'
import type { ResetOperation } from '../reset/operation.js'
import type { LeaseLife } from './lease-life.js'
import type { DroppedObject } from './lost-objects.js'

/** Which test something happened in, as far as that is known. */
export interface TestId {
  readonly test?: string
  readonly file?: string
}

/** Why a reset could not trust the statistics counters. */
export type ScanCause = 'server' | 'visitor' | 'statement'

/** What the test process knows about a test that has failed. */
export interface Circumstances {
  /** What the guard refused it, such as `a connection to "dev" on localhost:5432`, and the remedy for that. */
  readonly refusal?: { readonly connection: string; readonly remedy: string }
  /** The `retain` of its file, if it shared a lease with other tests. Reports of earlier versions lack it. */
  readonly retain?: 'nothing' | 'beforeAll' | 'all' | 'own lease'
}

/** What is known about a test's failure. The last two are only suspicions. */
export interface Failure extends Circumstances {
  /** The last error that the server sent through the gateway during the test. */
  readonly lastError?: { readonly message: string; readonly statement: string }
  /** A sentence for each object that it failed for want of, and that a reset had dropped. */
  readonly lostObjects: readonly string[]
  /** The tables that it read, each with the earlier tests of its file whose rows there a reset had undone. */
  readonly lostRows: readonly { readonly table: string; readonly by: readonly string[] }[]
  /** The tables in which it was given ids that an earlier test had had. */
  readonly repeatedIds: readonly string[]
}

/** What else takes our time: starting the server, checkpoints, keeping a database, and an application's late queries. */
export type Cost = 'server' | 'checkpoint' | 'keeping' | 'application'

/** Something that `stats()` or the report counts. An event with a time is recorded as that time ends. */
export type PoolEvent =
  | { readonly kind: 'template' | 'created' | 'waited'; readonly ms: number }
  | { readonly kind: 'cost'; readonly of: Cost; readonly ms: number }
  | { readonly kind: 'takenOver' | 'kept' }
  | (Extract<Outcome, { kind: 'busy' }> & { readonly test: TestId })
  | { readonly kind: 'retired'; readonly reason: string }
  | { readonly kind: 'failed'; readonly test: TestId; readonly failure: Failure }
  | { readonly kind: 'missed'; readonly file?: string; readonly cause: string }
  | { readonly kind: 'copied'; readonly file?: string; readonly newTables: readonly string[] }
  | {
      readonly kind: 'reset'
      readonly operation: ResetOperation['kind']
      readonly ms: number
      readonly scan?: ScanCause
      readonly test: TestId
      readonly tables: readonly string[]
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
  /** Whether the clients of `db.pool` are to share one transaction. */
  readonly sharesTransaction?: boolean
}

/** Whoever takes leases: one Supervisor, in some test process. */
export interface Holder extends LinkedProcess {
  readonly pid: number
  /** Its options of these names. */
  readonly options: {
    readonly gateway: boolean
    readonly warmBackends: boolean
    readonly keepFailed: boolean
  }
  record(event: PoolEvent): void
  say(text: string): void
  /** Says it unless some process of the run has said something under this key. */
  sayOnce(text: string, key?: string): void
  /** Resolves when its process is ready for its connections to this database to be ended. */
  beforeCut(database: string): Promise<void>
  /** Whether its process has a connection from one loopback port to the other. */
  hasConnection(fromPort: number, toPort: number): Promise<boolean>
  runResetFunction(access: Access, server: Address): Promise<void>
}

/**
 * Why a lease ends.
 * - `passed`: the database is reset, unless a connection is still open.
 * - `failed`, `leaked`: the test may still be running, so the database is dropped.
 * - `kept`: the database is left as it is.
 * - `abandoned`: the holder has gone without a word.
 */
export type EndReason = 'passed' | 'failed' | 'leaked' | 'kept' | 'abandoned'

/** What the notice about a kept database says. */
export interface Kept {
  readonly name: string
  readonly statements: readonly ClientStatement[]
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

/** Who asks something of a lease, in which test, and when. */
export interface LeaseRequest extends Request {
  readonly from: Holder
  readonly test: TestId
}

/** One test's hold on one database or schema, as the keeper has it. A lease on a database can do more than this. */
export interface Lease {
  readonly life: LeaseLife<Ending>
  readonly access: Access
  readonly holder: Holder
  /** Other Supervisors and processes that have attached to it. */
  readonly guests?: ReadonlySet<Holder>
  /** Returns the objects that it is known to have dropped. */
  reset(request: LeaseRequest, forget?: number): Promise<DroppedObject[]>
  keep(test: TestId): Promise<void>
  /** Only the first call has an effect, and every call gets its result. */
  end(test: TestId, reason: EndReason): Promise<Ending>
}

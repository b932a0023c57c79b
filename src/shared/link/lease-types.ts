// What a test process and the keeper tell each other about a lease, and about the events of a run.
import type { Address } from '../config/address.js'
import type { countChanges } from '../evidence/count-changes.js'
import type { ResetOperation } from './operation.js'

/** Which test something happened in, as far as that is known. */
export interface TestId {
  readonly test?: string
  readonly file?: string
}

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

/** A lease's passwords for the gateway. Each stands in for a password that the server knows. */
export interface Passwords {
  readonly user: string
  readonly admin: string
  readonly pool: string
}

/** A statement that a client has run. Its parameters are not recorded. */
export interface ClientStatement {
  readonly text: string
  /** Whether it may have run VACUUM or ANALYZE. */
  readonly maintains?: boolean
  error?: string
  /** The error's SQLSTATE. */
  code?: string
}

/**
 * Why a lease ends.
 * - `passed`: the database is reset, unless a connection is still open.
 * - `failed`, `leaked`: the test may still be running, so the database is dropped.
 * - `kept`: the database is left as it is.
 * - `abandoned`: the holder has gone without a word.
 */
export type EndReason = 'passed' | 'failed' | 'leaked' | 'kept' | 'abandoned'

export interface Ending {
  /** The connections that the test left open. */
  readonly leaks: readonly Leak[]
  readonly kept?: Kept
}

/** What the notice about a kept database says. */
export interface Kept {
  readonly name: string
  readonly statements: readonly ClientStatement[]
  readonly changes?: Awaited<ReturnType<typeof countChanges>>
}

export interface Leak {
  readonly pid: number
  /** Null if we may not see it. */
  readonly state: string | null
  readonly query: string
}

/**
 * How a reset ended.
 * - `clean`: the application was at rest, and all that it had begun has been undone.
 * - `busy`: the application was still at work, and what it writes from now on reaches the next test.
 */
export type Outcome =
  | { readonly kind: 'clean' }
  | {
      readonly kind: 'busy'
      /** Whether it was seen to go on writing. If not, it only never paused. */
      readonly isWriting: boolean
      /** Its last write, or else its last statement. */
      readonly statement?: string
    }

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

/** Why a reset could not trust the statistics counters. */
export type ScanCause = 'server' | 'visitor' | 'statement'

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

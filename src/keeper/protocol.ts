// Everything that a test process and the keeper say to each other. Only processes of the same build ever talk,
// because `keeperDirectory` depends on the build.
import type { Address } from '../config/address.js'
import type { EmbeddedChoice } from '../config/server-choice.js'
import type { Role } from '../config/settings.js'
import type { Destination } from '../migrators/run-migrators.js'
import type { Access, Ending, Kept, Outcome, PoolEvent, TestId } from '../pool/lease.js'
import type { ResetOperation } from '../reset/operation.js'
import type { Location } from '../server/server.js'

export const PROTOCOL_VERSION = 2

/** The processes that share a pool and a report. */
export interface RunId {
  readonly id: string
  /** The process whose end is the run's end: the runner, `pgtest run`, or a lone script. */
  readonly pid?: number
}

export interface EmbeddedRequest {
  readonly choice: EmbeddedChoice
  readonly binDirectory: string
  readonly directory: string
}

export type ServerRequest = { readonly embedded: EmbeddedRequest } | { readonly location: Location }

/** A reset operation as data. A regular expression in an except-list is its source and flags. */
export interface OperationRequest extends ResetOperation {
  readonly except?: readonly (string | readonly [source: string, flags: string])[]
}

/** Who is calling. */
export interface Greeting {
  readonly run: RunId
  readonly pid: number
  /** Absent for a caller that only attaches to a lease or ends a run. */
  readonly server?: ServerRequest
  /** Where the run's report goes. */
  readonly reportFile: string
  readonly reportWanted: boolean
}

/** What a Supervisor wants its databases to be. */
export interface PoolRequest {
  readonly hashes: readonly string[]
  readonly source?: string
  readonly role?: Role
  readonly locale?: string
  readonly maxAgeMs?: number
  readonly operation: OperationRequest
  readonly verify: boolean
  /** Whether the URLs that tests see name the gateway. */
  readonly gateway: boolean
  readonly max?: number
}

export interface Grant extends Access {
  /** Names the lease in later requests. */
  readonly id: number
  /** The server, and the connection's user. */
  readonly server: Address
}

export interface Leaving {
  /** Whether to drop the databases that the Supervisor used. */
  readonly drop: boolean
  /** Whether its process is the whole run, and is about to exit. */
  readonly endsRun: boolean
}

export interface Farewell {
  /** The except-list entries that have matched no table. */
  readonly unmatched: string[]
  /** Whether the socket must stay open, for a lease that ends when it is unused. */
  readonly stay: boolean
}

/** What a test process can ask of the keeper. `hello` comes first, and need not be awaited. */
export interface KeeperRequests {
  hello(greeting: Greeting): void
  /** Gets the template ready. */
  open(request: PoolRequest): { max: number }
  /** `waitedMs` is how long it has already waited for its own tests to release a database. */
  acquire(test: TestId, waitedMs: number): Grant
  acquireSchema(role: Role | undefined, test: TestId): Grant
  /** Gives the caller the use of another process's lease, if this keeper has it. */
  attach(database: string, password: string): Grant | undefined
  reset(lease: number, test: TestId): void
  /** Returns how many checkpoints came before it. */
  checkpoint(lease: number): number
  releaseCheckpoints(lease: number, depth: number, test: TestId): void
  changedTables(lease: number): string[]
  isInUse(lease: number): boolean
  markKept(lease: number, test: TestId): void
  keepAndReset(lease: number, test: TestId): Kept
  end(lease: number, outcome: Outcome, test: TestId): Ending
  /** The lease will end by itself, when its last client has gone. */
  endWhenUnused(lease: number, test: TestId): void
  /** Whether the caller is the first in its run to ask this about `text`. */
  isFirstToSay(text: string): boolean
  /** The last request of a Supervisor. */
  leave(how: Leaving): Farewell
  /** For the command line: starts the embedded server if need be. */
  locate(): Location
  /** For the command line: drops the pools that no Supervisor is using. */
  closeUnusedPools(): void
  /** For `pgtest run`: drops a run's pools, and writes its report. */
  endRun(id: string): void
}

/** What the keeper can ask of a test process. */
export interface ClientRequests {
  migrate(destination: Destination): void
  runResetFunction(access: Access, server: Address): void
  /** Its connections to this database are about to be ended. */
  expectEviction(database: string): void
  record(event: PoolEvent): void
  say(text: string): void
}

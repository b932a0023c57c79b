// Everything that a test process and the keeper say to each other. Only processes of the same build ever talk,
// because `keeperDirectory` depends on the build.
import type { Address } from '../config/address.js'
import type { EmbeddedChoice } from '../config/server-choice.js'
import type { Role } from '../config/settings.js'
import type { Location } from '../server/server.js'
import type { Access, Circumstances, Ending, EndReason, Kept, PoolEvent, TestId } from './lease-types.js'
import type { DroppedObject } from './lost-objects.js'
import type { Destination } from './migration.js'
import type { OperationRequest } from './operation.js'

export const PROTOCOL_VERSION = 4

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

/** The variable in which a new keeper is given an `EmbeddedRequest`, as JSON, so that it can start that server at once. */
export const FIRST_REQUEST = 'PGTEST_KEEPER_REQUEST'

export type ServerRequest = { readonly embedded: EmbeddedRequest } | { readonly location: Location }

/** Who is calling. */
export interface Greeting {
  readonly run: RunId
  readonly pid: number
  readonly ppid: number
  /** Absent for a caller that only attaches to a lease or ends a run. */
  readonly server?: ServerRequest
  /** Where the run's report goes. */
  readonly reportFile: string
  readonly reportWanted: boolean
  /** How long the embedded server and the run's pools are to wait for another run. */
  readonly lingerMs: number
}

/** What a Supervisor wants its databases to be. */
export interface PoolRequest {
  readonly hashes: readonly string[]
  readonly family?: string
  readonly source?: string
  readonly role?: Role
  readonly locale?: string
  readonly maxAgeMs?: number
  readonly operation: OperationRequest
  readonly verify: boolean
  /** Whether the URLs that tests see name the gateway. */
  readonly gateway: boolean
  readonly warmBackends: boolean
  readonly keepFailed: boolean
  readonly max?: number
}

export interface Grant extends Access {
  /** Names the lease in later requests. */
  readonly id: number
  /** The server, and the connection's user. */
  readonly server: Address
  /** For a guest: the holder's option. */
  readonly keepFailed?: boolean
}

/** Which lease a request is about, and when it was made. */
export interface LeaseCall {
  /** The id of its grant. */
  readonly lease: number
  readonly test: TestId
  /** By `machineNow`. Before a request that waits for the application, the process has a turn of its event loop. */
  readonly askedAt: number
}

/** A `runner` resets the database between its tests. A `child` is a process that a test has started. */
export type Guest = 'runner' | 'child'

/** A Supervisor that is `closed` has its databases dropped. One that is `done` leaves them to the run. */
export type Leaving = 'closed' | 'done' | 'run is over'

export interface LeftOver {
  /** The except-list entries that have matched no table. */
  readonly unmatched: string[]
  /** Whether the socket must stay open, for a lease that ends when it is unused. */
  readonly isDraining: boolean
}

/** What a test process can ask about a lease that it holds, or has attached to. */
export interface LeaseRequests {
  /** Resets to the last checkpoint. Given one, it first forgets that and all later ones. Returns what it dropped. */
  reset(call: LeaseCall, forget?: number): DroppedObject[]
  /** Returns the checkpoint's id. */
  checkpoint(call: LeaseCall): number
  /** As `reset`, but it does nothing if that checkpoint has been forgotten already. */
  releaseCheckpoint(call: LeaseCall, checkpoint: number): void
  /** By name, about how many rows of each table a reset would change. */
  changedTables(call: LeaseCall): Record<string, number>
  /** Whether any client is connected. */
  isInUse(call: LeaseCall): boolean
  /** Records that the database is to be kept, so that it survives even if the process dies before `end`. */
  keep(call: LeaseCall): void
  /** Keeps a copy of the present state, and goes on. With `gently`, it does nothing if that would end a connection. */
  keepCopy(call: LeaseCall, gently: boolean): Kept | undefined
  /** Says which test is running, where one lease serves many. */
  startTest(call: LeaseCall): void
  /** Records the test's failure in the report. Returns whatever is certain about its cause. */
  explainFailure(call: LeaseCall, known: Circumstances): string[]
  /** Ends the lease. `finished` is `passed`, but only once its clients have left. A guest only detaches. */
  end(call: LeaseCall, reason: EndReason | 'finished'): Ending
}

/** What a test process can ask of the keeper. `hello` comes first, and need not be awaited. */
export interface KeeperRequests extends LeaseRequests {
  hello(greeting: Greeting): void
  /** Gets the template ready. */
  open(request: PoolRequest): { max: number }
  /** Waits while the caller has `max` databases. `ticket` is a number of its own choice, for `withdraw`. */
  acquire(test: TestId, ticket: number): Grant
  /** Fails that `acquire`, unless it is being served already. */
  withdraw(ticket: number): void
  acquireSchema(role: Role | undefined, test: TestId): Grant
  /** Gives the caller the use of another process's lease, if this keeper has it. */
  attach(database: string, password: string, as: Guest): Grant | undefined
  /** Whether the caller is the first in its run to ask this about `text`. */
  isFirstToSay(text: string): boolean
  /** The last request of a Supervisor. */
  leave(why: Leaving): LeftOver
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
  /** Answers after a turn of its event loop. */
  turn(): void
  /** Whether it has a connection from one loopback port to the other. */
  hasConnection(fromPort: number, toPort: number): boolean
  record(event: PoolEvent): void
  say(text: string): void
}

// A lease and its holder, as the keeper sees them.
import type { Address } from '../../shared/config/address.js'
import type { LeaseLife } from '../../shared/link/lease-life.js'
import type { Access, Ending, EndReason, PoolEvent, TestId } from '../../shared/link/lease-types.js'
import type { DroppedObject } from '../../shared/link/lost-objects.js'
import type { Request } from '../gateway/rest.js'
import type { LinkedProcess } from '../gateway/traffic.js'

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

import type { Address } from '../config/address.js'
import type { LeasePool } from './lease-pool.js'

export interface Outcome {
  readonly failed: boolean
  /** Leave the database as it is, for inspection. */
  readonly keep: boolean
}

/** One test's hold on one database or schema. */
export interface Lease {
  readonly name: string
  readonly address: Address
  readonly adminAddress: Address
  readonly embedded: boolean
  readonly pool: LeasePool
  reset(): Promise<void>
  /** Records that it is kept, so that it survives even if the process dies before `end`. */
  markKept(): Promise<void>
  /** Called once. Returns a description of each connection that the test left open. */
  end(outcome: Outcome): Promise<string[]>
}

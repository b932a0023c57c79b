import type { Address } from '../config/address.js'
import type { Visitor } from '../server/visitors.js'
import type { LeasePool } from './lease-pool.js'

const LONGEST_QUERY_SHOWN = 200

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
  /** Whether a client other than `pool` is connected, where that can be told. */
  isVisited?(): Promise<boolean>
  /** Records that it is kept, so that it survives even if the process dies before `end`. */
  markKept(): Promise<void>
  /** Called once. Returns a description of each connection that the test left open. */
  end(outcome: Outcome): Promise<string[]>
}

/** `unreturned` has the last query of each `db.pool` client that was not given back. */
export function describeLeaks(unreturned: readonly string[], visitors: readonly Visitor[]): string[] {
  // A backend that is still running such a query is the same leak, seen from the server.
  const others = visitors.filter(({ query }) => !unreturned.includes(query))
  return [
    ...unreturned.map(query => `a db.pool client that was never released; ${lastQuery(query)}`),
    ...others.map(
      ({ pid, state, query }) => `backend ${pid}, ${state ?? 'state hidden'}; ${lastQuery(query)}`,
    ),
  ]
}

function lastQuery(text: string): string {
  return `last query: ${text.replace(/\s+/g, ' ').slice(0, LONGEST_QUERY_SHOWN) || 'none'}`
}

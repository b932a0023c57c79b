import type { Login } from '../../shared/server/role.js'
import type { Server } from '../../shared/server/server.js'
import type { Gateway } from '../gateway/gateway.js'
import type { Inventory } from '../reset/inventory.js'
import type { Operation } from '../reset/operations/table.js'
import type { Template } from '../template/template.js'

/** A server with this many connections can spare some for an application's whole pool. */
const MANY_CONNECTIONS = 200

/** What the databases of one pool have in common. */
export interface PoolConfig {
  /** The pool's own session with the server. It holds the lock on each database. */
  readonly server: Server
  readonly gateway: Gateway
  readonly login: Login
  readonly template: Template<Inventory>
  readonly operation: Operation
  /** Whether to check each reset by content. */
  readonly verify: boolean
  /** Names the pool in our comments on its databases. */
  readonly id: string
}

/** How many of a database's backends stay open while no client wants them. */
export function mostWarmBackends({ traits }: Server): number {
  return traits.connections >= MANY_CONNECTIONS ? 6 : 2
}

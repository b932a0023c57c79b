import type { Address } from '../config/address.js'
import { codeOf, PgtestError } from '../errors.js'
import type { DatabaseLease } from '../pool/database-lease.js'
import type { DatabasePool } from '../pool/database-pool.js'
import type { Access, Ending, Lease, Outcome, PoolEvent, TestId } from '../pool/lease.js'
import { defaultMax } from '../pool/pool-config.js'
import { SchemaLease } from '../pool/schema-lease.js'
import { sqlStateOf } from '../server/connection.js'
import { ensureLogin } from '../server/role.js'
import { Server } from '../server/server.js'
import { Tasks } from '../support/tasks.js'
import { atMost, now } from '../support/time.js'
import type { Call } from './election.js'
import type { Leases } from './leases.js'
import { type Handlers, Peer } from './peer.js'
import type { Pools, PoolUser, Servers } from './pools.js'
import type {
  ClientRequests,
  Farewell,
  Grant,
  Greeting,
  KeeperRequests,
  Leaving,
  PoolRequest,
  RunId,
  ServerRequest,
} from './protocol.js'
import type { Run } from './run.js'
import { sweepAside } from './sweep-aside.js'

const NO_SUCH_DATABASE = '3D000'
/** A process whose event loop is blocked cannot answer, and must not hold up a reset for long. */
const EVICTION_NOTICE_MS = 1000

/** What all the keeper's connections share. */
export interface KeeperServices extends Servers {
  readonly pools: Pools
  readonly leases: Leases
  runOf(id: RunId): Run
  endRun(id: string, tell?: (text: string) => void): Promise<void>
  /** A database has been kept whose URL names the gateway. */
  lingerForKept(): void
  /** Stops the keeper, and throws, if its server's files have been deleted. */
  requireServer(): void
}

/** The keeper's side of one Supervisor, or of one command. When its socket closes, its leases end. */
export class ClientConnection implements PoolUser {
  /** Resolves when it has gone, and so have its leases. */
  readonly finished: Promise<void>
  run!: Run
  readonly #keeper: KeeperServices
  readonly #peer: Peer<ClientRequests, KeeperRequests>
  readonly #tasks = new Tasks()
  /** The leases of others that it has attached to, each with how many checkpoints it had then. */
  readonly #attached = new Map<number, { lease: DatabaseLease; depth: number }>()
  /** Leases that will end when their last client has gone. */
  readonly #endingLeases = new Tasks()
  #disconnected?: Promise<void>
  #greeting!: Greeting
  #request!: PoolRequest
  #pool?: Promise<DatabasePool>

  constructor(keeper: KeeperServices, { socket, nextLine }: Call) {
    this.#keeper = keeper
    const lost = (): Error => new PgtestError('CLOSED', 'The test process has ended.')
    this.#peer = new Peer(socket, nextLine, this.#handlers(), lost)
    this.finished = this.#peer.closed.then(() => this.#cleanUp())
  }

  get server(): ServerRequest {
    return this.#greeting.server as ServerRequest
  }

  get pid(): number {
    return this.#greeting.pid
  }

  readonly migrate: PoolUser['migrate'] = destination => this.#peer.call('migrate', destination)

  readonly say = (text: string): void => this.#peer.tell('say', text)

  record(event: PoolEvent): void {
    this.run.record(this.#greeting.reportFile, this.#greeting.reportWanted, event)
    // The client knows better how long it has waited, and counts that itself.
    if (event.kind !== 'waited') this.#peer.tell('record', event)
  }

  beforeCut(database: string): Promise<void> {
    return atMost(EVICTION_NOTICE_MS, this.#peer.call('expectEviction', database))
  }

  runResetFunction(access: Access, server: Address): Promise<void> {
    return this.#peer.call('runResetFunction', access, server)
  }

  #handlers(): Handlers<KeeperRequests> {
    const { leases, pools } = this.#keeper
    const named = <T extends Lease>(lease: T, test: TestId): T => Object.assign(lease, { test })
    return {
      hello: greeting => {
        this.#greeting = greeting
        this.run = this.#keeper.runOf(greeting.run)
        this.run.connect()
      },
      open: async request => {
        this.#request = request
        return { max: this.#maxIn(await this.#tasks.add(this.#openPool())) }
      },
      acquire: (test, waitedMs) => this.#tasks.add(this.#acquire(test, waitedMs, true)),
      acquireSchema: (role, test) => this.#tasks.add(this.#acquireSchema(role, test)),
      attach: async (database, password) => {
        const [id, lease] = (await this.#tasks.add(leases.attach(this, database, password))) ?? []
        if (id === undefined || !lease) return undefined
        this.#attached.set(id, { lease, depth: lease.checkpointDepth })
        return { id, ...lease.access, server: lease.database.address }
      },
      reset: (id, test) => named(leases.get(id), test).reset(),
      checkpoint: id => leases.getDatabase(id).checkpoint(),
      releaseCheckpoints: (id, depth, test) => named(leases.getDatabase(id), test).releaseCheckpoints(depth),
      changedTables: id => leases.getDatabase(id).changedTables(),
      isInUse: id => leases.getDatabase(id).isInUse(),
      markKept: (id, test) => named(leases.get(id), test).markKept(),
      keepAndReset: (id, test) => named(leases.getDatabase(id), test).keepAndReset(),
      end: (id, outcome, test) => this.#tasks.add(this.#end(id, outcome, test)),
      endWhenUnused: (id, test) => this.#endWhenUnused(id, named(leases.getDatabase(id), test)),
      isFirstToSay: text => this.run.isFirstToSay(text),
      leave: how => this.#leave(how),
      locate: () => this.#keeper.locate(this.server, { anySettings: true }),
      closeUnusedPools: () => pools.closeUnused(),
      endRun: id => this.#keeper.endRun(id, this.say),
    }
  }

  #openPool(): Promise<DatabasePool> {
    this.#keeper.requireServer()
    const opening = (this.#pool ??= this.#keeper.pools.join(this, this.#request))
    // The acquires that were waiting all fail with it; a later one tries again.
    opening.catch(() => this.#pool === opening && (this.#pool = undefined))
    return opening
  }

  #maxIn(pool: DatabasePool): number {
    return this.#request.max ?? defaultMax(pool.config.server)
  }

  async #acquire(test: TestId, waitedMs: number, mayRetry: boolean): Promise<Grant> {
    const opening = this.#openPool()
    const pool = await opening
    const started = now()
    try {
      pool.config.server.control.requireAlive()
      const lease = await pool.lease(this, test, this.#maxIn(pool))
      this.record({ kind: 'waited', ms: waitedMs + now() - started })
      return this.#grant(lease, pool.config.server)
    } catch (error) {
      if (codeOf(error) !== 'SERVER_LOST' && sqlStateOf(error) !== NO_SUCH_DATABASE) throw error
      this.#keeper.pools.retire(pool)
      if (this.#pool === opening) this.#pool = undefined
      if (mayRetry) return this.#acquire(test, waitedMs, false)
      throw error
    }
  }

  async #acquireSchema(role: PoolRequest['role'], test: TestId): Promise<Grant> {
    const server = await Server.open(await this.#keeper.locate(this.server))
    try {
      const login = await ensureLogin(server, role, this.say)
      const sayOnce = (text: string): void => void (this.run.isFirstToSay(text) && this.say(text))
      const lease = await SchemaLease.open({ server, login, migrate: this.migrate, sayOnce }, this, test)
      this.#tasks.add(sweepAside(server))
      return this.#grant(lease, server)
    } catch (error) {
      await server.close()
      throw error
    }
  }

  #grant(lease: Lease, server: Server): Grant {
    return { id: this.#keeper.leases.add(lease, this), ...lease.access, server: server.location.address }
  }

  async #end(id: number, outcome: Outcome, test: TestId): Promise<Ending> {
    if (this.#attached.has(id)) return this.#detach(id).then(() => ({ leaks: [] }))
    const lease = Object.assign(this.#keeper.leases.remove(id), { test })
    const ending = await lease.end(outcome)
    if (ending.kept && this.#request?.gateway) this.#keeper.lingerForKept()
    return ending
  }

  #endWhenUnused(id: number, lease: DatabaseLease): void {
    this.#keeper.leases.remove(id)
    const end = async (): Promise<void> => {
      await lease.whenUnused(() => this.#peer.failure !== undefined)
      await lease.end({ failed: false, keep: false })
    }
    this.#endingLeases.add(end().catch(() => {}))
  }

  /** A guest's checkpoints go with it, or the next guest's tests would start from them. */
  async #detach(id: number): Promise<void> {
    const { lease, depth } = this.#attached.get(id) as { lease: DatabaseLease; depth: number }
    this.#attached.delete(id)
    try {
      if (this.#keeper.leases.has(id) && lease.checkpointDepth > depth) await lease.releaseCheckpoints(depth)
    } finally {
      lease.guests.delete(this)
    }
  }

  async #leave({ drop, endsRun }: Leaving): Promise<Farewell> {
    await this.#endLeases()
    const pool = await this.#pool?.catch(() => undefined)
    // The last reset may still be running, and may yet match an entry.
    await pool?.settle(this)
    const unmatched = pool?.config.operation.unmatched?.() ?? []
    // A process that is exiting has no client left, so such leases are about to end.
    await atMost(endsRun ? 2 * EVICTION_NOTICE_MS : 0, this.#endingLeases.allDone())
    if (this.#endingLeases.size > 0) {
      this.#endingLeases.allDone().then(() => this.#peer.close())
      return { unmatched, stay: true }
    }
    await this.#disconnect({ drop })
    if (endsRun && this.run.connections === 0 && 'location' in this.server)
      await this.#keeper.endRun(this.run.id, this.say)
    return { unmatched, stay: false }
  }

  async #endLeases(): Promise<void> {
    const { leases } = this.#keeper
    const abandon = (): Promise<unknown> =>
      Promise.allSettled(leases.idsOwnedBy(this).map(id => leases.remove(id).abandon()))
    // A request that is waiting may need one of the databases that it holds, and then gets a lease itself.
    await Promise.all([abandon(), this.#tasks.allDone()])
    await abandon()
    await Promise.allSettled([...this.#attached.keys()].map(id => this.#detach(id)))
  }

  async #cleanUp(): Promise<void> {
    if (!this.#greeting) return
    await this.#endLeases()
    await this.#endingLeases.allDone()
    await this.#disconnect({ drop: false })
  }

  /** It happens once, though the process may die while its `leave` is under way. */
  #disconnect(how: { drop: boolean }): Promise<void> {
    return (this.#disconnected ??= this.#keeper.pools.leave(this, how).finally(() => this.run.disconnect()))
  }
}

import type { Address } from '../config/address.js'
import { codeOf, PgtestError } from '../errors.js'
import type { DatabasePool } from '../pool/pool.js'
import { defaultMax } from '../pool/pool-config.js'
import { SchemaLease } from '../pool/schema-lease.js'
import type { Access, Asking, Holder, Lease, LeaseVerbs, PoolEvent, TestId } from '../pool/types.js'
import { sqlStateOf } from '../server/connection.js'
import { ensureLogin } from '../server/role.js'
import { Server } from '../server/server.js'
import { Tasks } from '../support/tasks.js'
import { atMost, machineNow, now, turn } from '../support/time.js'
import type { Call } from './election.js'
import type { Leases } from './leases.js'
import { type Handlers, Peer } from './peer.js'
import type { Pools, PoolUser, Servers } from './pools.js'
import type {
  ClientRequests,
  Grant,
  Greeting,
  KeeperRequests,
  Leaving,
  LeftOver,
  Moment,
  PoolRequest,
  RunId,
  ServerRequest,
} from './protocol.js'
import type { Run } from './run.js'
import { sweepAside } from './sweep-aside.js'

/** A Supervisor knows better how long it has waited, and counts that itself. */
const NOT_IN_STATS: readonly PoolEvent['kind'][] = ['waited', 'cost', 'retired', 'failed', 'busy']
const NO_SUCH_DATABASE = '3D000'
/** A process whose event loop is blocked cannot answer, and must not hold up a reset for long. */
const ANSWER_MS = 1000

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
  /** By id, those that it holds or has attached to. */
  readonly #leases = new Map<number, Lease>()
  #lastId = 0
  #disconnected?: Promise<void>
  #greeting!: Greeting
  #request?: PoolRequest
  #pool?: Promise<DatabasePool>

  constructor(keeper: KeeperServices, { socket, nextLine }: Call) {
    this.#keeper = keeper
    const lost = (): Error => new PgtestError('CLOSED', 'The test process has ended.')
    this.#peer = new Peer(socket, nextLine, this.#handlers(), lost)
    this.finished = this.#peer.closed.then(async () => {
      if (!this.#greeting) return
      await this.#abandon(() => true)
      await this.#disconnect('done')
    })
  }

  get server(): ServerRequest {
    return this.#greeting.server as ServerRequest
  }

  get pid(): number {
    return this.#greeting.pid
  }

  get options(): Holder['options'] {
    return this.#request ?? { gateway: true, warmBackends: true, keepFailed: false }
  }

  readonly migrate: PoolUser['migrate'] = destination => this.#peer.call('migrate', destination)

  readonly say = (text: string): void => this.#peer.tell('say', text)

  readonly sayOnce = (text: string, key = text): void => void (this.run.isFirstToSay(key) && this.say(text))

  record(event: PoolEvent): void {
    this.run.record(this.#greeting.reportFile, this.#greeting.reportWanted, event)
    if (!NOT_IN_STATS.includes(event.kind)) this.#peer.tell('record', event)
  }

  beforeCut(database: string): Promise<void> {
    return atMost(ANSWER_MS, this.#peer.call('expectEviction', database))
  }

  /** What it wrote during its turn has reached us by then, but we may not yet have read it. */
  turn(): Promise<void> {
    // The call fails only if the process has gone, and then it will send nothing more.
    return this.#peer.call('turn').then(turn, turn)
  }

  hasConnection(fromPort: number, toPort: number): Promise<boolean> {
    return this.#peer.call('hasConnection', fromPort, toPort)
  }

  runResetFunction(access: Access, server: Address): Promise<void> {
    return this.#peer.call('runResetFunction', access, server)
  }

  #handlers(): Handlers<KeeperRequests> {
    const { leases, pools } = this.#keeper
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
      attach: async (database, password, as) => {
        const lease = await this.#tasks.add(
          leases.attach(this, database, password, { as, parent: this.#greeting.ppid }),
        )
        const { config, holder } = lease?.database ?? {}
        return (
          lease && config && { ...this.#grant(lease, config.server), keepFailed: holder?.options.keepFailed }
        )
      },
      ask: (id, moment, verb, args) => this.#tasks.add(this.#ask(id, moment, verb, args)),
      isFirstToSay: text => this.run.isFirstToSay(text),
      leave: why => this.#leave(why),
      locate: () => this.#keeper.locate(this.server, { anySettings: true }),
      closeUnusedPools: () => pools.closeUnused(),
      endRun: id => this.#keeper.endRun(id, this.say),
    }
  }

  async #ask(
    id: number,
    { test, turnedAt }: Moment,
    verb: keyof LeaseVerbs,
    args: unknown[],
  ): Promise<unknown> {
    const lease = this.#leases.get(id)
    if (lease?.state !== 'held' && !(lease && verb === 'end')) {
      throw new PgtestError('RELEASED', 'The lease has ended. Await every call before its test ends.')
    }
    const answer = lease[verb]
    if (!answer)
      throw new PgtestError('INVALID_CONFIG', 'A schema from newTestSchema cannot do this. Use a Supervisor.')
    // Another runtime's clock, or a fake one, tells us nothing.
    const isOurClock = turnedAt <= machineNow() && turnedAt > machineNow() - ANSWER_MS
    if (!isOurClock) await this.turn()
    const asking: Asking = { from: this, test, turnedAt: isOurClock ? turnedAt : machineNow() - 1 }
    if (verb === 'end' && args[0] !== 'finished') this.#leases.delete(id)
    const result = await Reflect.apply(answer, lease, [asking, ...args.map(arg => arg ?? undefined)])
    if (result?.kept && this.#request?.gateway) this.#keeper.lingerForKept()
    return result
  }

  #openPool(): Promise<DatabasePool> {
    this.#keeper.requireServer()
    const opening = (this.#pool ??= this.#keeper.pools.join(this, this.#request as PoolRequest))
    // The acquires that were waiting all fail with it; a later one tries again.
    opening.catch(() => this.#pool === opening && (this.#pool = undefined))
    return opening
  }

  #maxIn(pool: DatabasePool): number {
    return this.#request?.max ?? defaultMax(pool.config.server)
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
      const lease = await SchemaLease.open({ server, login, migrate: this.migrate }, this, test)
      this.#tasks.add(sweepAside(server))
      return this.#grant(lease, server)
    } catch (error) {
      await server.close()
      throw error
    }
  }

  #grant(lease: Lease, server: Server): Grant {
    const id = ++this.#lastId
    this.#leases.set(id, lease)
    this.#keeper.leases.add(lease)
    lease.ended.then(() => this.#leases.delete(id))
    return { id, ...lease.access, server: server.location.address }
  }

  async #leave(why: Leaving): Promise<LeftOver> {
    await this.#abandon(({ state }) => state === 'held')
    const pool = await this.#pool?.catch(() => undefined)
    const draining = Promise.all([...this.#leases.values()].map(({ ended }) => ended))
    // A process that is exiting has no client left, so such leases are about to end.
    await atMost(why === 'run is over' ? 2 * ANSWER_MS : 0, draining)
    const isDraining = this.#leases.size > 0
    if (isDraining) draining.then(() => this.#peer.close())
    else await this.#disconnect(why)
    // The last reset may yet have matched an entry.
    const unmatched = pool?.config.operation.except.unmatched() ?? []
    if (why === 'run is over' && this.run.connections === 0 && 'location' in this.server)
      await this.#keeper.endRun(this.run.id, this.say)
    return { unmatched, isDraining }
  }

  async #abandon(which: (lease: Lease) => boolean): Promise<void> {
    const abandon = (): Promise<unknown> => {
      const ids = [...this.#leases].flatMap(([id, lease]) => (which(lease) ? [id] : []))
      return Promise.allSettled(
        ids.map(id => this.#ask(id, { test: {}, turnedAt: machineNow() }, 'end', ['abandoned'])),
      )
    }
    // A request that is waiting may need one of the databases that it holds, and then gets a lease itself.
    await Promise.all([abandon(), this.#tasks.allDone()])
    await abandon()
  }

  /** It happens once, though the process may die while its `leave` is under way. */
  #disconnect(why: Leaving): Promise<void> {
    const leave = async (): Promise<void> => {
      await Promise.all([...this.#leases.values()].map(({ ended }) => ended))
      await this.#keeper.pools.leave(this, { drop: why === 'closed' })
    }
    return (this.#disconnected ??= leave().finally(() => this.run.disconnect()))
  }
}

import { codeOf, PgtestError } from '../errors.js'
import type { Address } from '../shared/config/address.js'
import type { Call } from '../shared/link/election.js'
import type { Access, Ending, EndReason, PoolEvent, TestId } from '../shared/link/lease-types.js'
import { type Handlers, Peer } from '../shared/link/peer.js'
import type {
  ClientRequests,
  Grant,
  Greeting,
  KeeperRequests,
  LeaseCall,
  LeaseRequests,
  Leaving,
  LeftOver,
  PoolRequest,
  RunId,
  ServerRequest,
} from '../shared/link/protocol.js'
import { defaultMax } from '../shared/server/abilities.js'
import { sqlStateOf } from '../shared/server/connection.js'
import { ensureLogin } from '../shared/server/role.js'
import { Server } from '../shared/server/server.js'
import { Tasks } from '../shared/support/tasks.js'
import { atMost, machineNow, now, turn } from '../shared/support/time.js'
import type { Leases } from './leases.js'
import { DatabaseLease } from './pool/lease.js'
import type { DatabasePool } from './pool/pool.js'
import { SchemaLease } from './pool/schema-lease.js'
import type { Holder, Lease, LeaseRequest } from './pool/types.js'
import type { Pools, PoolUser, Servers } from './pools.js'
import type { Run } from './run.js'
import { sweepAside } from './sweep-aside.js'

/** The kinds of event that are not forwarded to a Supervisor for its `stats()`. It measures its own waits. */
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
  /** By ticket, the means to withdraw each `acquire` that has not been answered. */
  readonly #acquires = new Map<number, AbortController>()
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
      await this.#abandon({ evenIfDraining: true })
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

  /**
   * Waits for a turn of the event loop in the test process, and then for one in the keeper. The second turn lets the
   * gateway read the statements that the process sent during the first.
   */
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
        this.run.connect(greeting.lingerMs)
      },
      open: async request => {
        this.#request = request
        return { max: this.#maxIn(await this.#tasks.add(this.#openPool())) }
      },
      acquire: (test, ticket) => {
        const withdrawal = new AbortController()
        this.#acquires.set(ticket, withdrawal)
        return this.#tasks
          .add(this.#acquire(test, withdrawal.signal, true))
          .finally(() => this.#acquires.delete(ticket))
      },
      withdraw: ticket => this.#withdraw(ticket),
      acquireSchema: (role, test) => this.#tasks.add(this.#acquireSchema(role, test)),
      attach: async (database, password, as) => {
        const attached = await this.#tasks.add(
          leases.attach(this, database, password, { as, parent: this.#greeting.ppid }),
        )
        if (!attached) return undefined
        const { id, lease } = attached
        return {
          ...this.#grant(lease, lease.database.config.server, id),
          keepFailed: lease.holder.options.keepFailed,
        }
      },
      ...this.#leaseHandlers(),
      isFirstToSay: text => this.run.isFirstToSay(text),
      leave: why => this.#leave(why),
      locate: () => this.#keeper.locate(this.server, { anySettings: true }),
      closeUnusedPools: () => pools.closeUnused(),
      endRun: id => this.#keeper.endRun(id, this.say),
    }
  }

  /** Each is counted among the tasks, so that no lease is abandoned in the middle of a request. */
  #leaseHandlers(): Handlers<LeaseRequests> {
    const tasks = this.#tasks
    return {
      reset: (call, forget) => tasks.add(this.#held(call).reset(this.#requestOf(call), forget)),
      checkpoint: call => tasks.add(this.#heldDatabase(call).checkpoint(this.#requestOf(call))),
      releaseCheckpoint: (call, id) =>
        tasks.add(this.#heldDatabase(call).releaseCheckpoint(this.#requestOf(call), id)),
      changedTables: call => tasks.add(this.#heldDatabase(call).changedTables()),
      isInUse: call => tasks.add(this.#heldDatabase(call).isInUse()),
      keep: call => tasks.add(this.#held(call).keep(call.test)),
      keepCopy: (call, gently) => tasks.add(this.#heldDatabase(call).keepCopy(this.#requestOf(call), gently)),
      startTest: call => tasks.add(this.#heldDatabase(call).startTest(call.test)),
      explainFailure: (call, known) =>
        this.#heldDatabase(call).diagnosis.explain(this.#requestOf(call), known),
      end: (call, reason) => {
        const lease = this.#keeper.leases.find(this, call.lease)
        if (!lease) throw leaseHasEnded()
        return tasks.add(this.#end(lease, { ...this.#requestOf(call), hasTurned: false }, reason))
      },
    }
  }

  #held(call: LeaseCall): Lease {
    const lease = this.#keeper.leases.find(this, call.lease)
    if (lease?.life.state !== 'held') throw leaseHasEnded()
    return lease
  }

  #heldDatabase(call: LeaseCall): DatabaseLease {
    const lease = this.#held(call)
    if (lease instanceof DatabaseLease) return lease
    throw new PgtestError('INVALID_CONFIG', 'A schema from newTestSchema cannot do this. Use a Supervisor.')
  }

  /**
   * Builds the request for a call. If `askedAt` is in the future or too old, it may come from a fake clock or another
   * runtime's. The keeper then uses its own time, and does not assume that the process has had a turn of its event
   * loop.
   */
  #requestOf({ test, askedAt }: LeaseCall): LeaseRequest {
    const isOurClock = askedAt <= machineNow() && askedAt > machineNow() - ANSWER_MS
    return { from: this, test, askedAt: isOurClock ? askedAt : machineNow(), hasTurned: isOurClock }
  }

  async #end(lease: Lease, request: LeaseRequest, reason: EndReason | 'finished'): Promise<Ending> {
    const isDatabase = lease instanceof DatabaseLease
    if (isDatabase && lease.holder !== this) return lease.detach(request).then(() => ({ leaks: [] }))
    const ending = await (isDatabase && reason === 'finished'
      ? lease.endWhenUnused(request.test)
      : lease.end(request.test, reason === 'finished' ? 'passed' : reason))
    if (ending.kept && this.#request?.gateway) this.#keeper.lingerForKept()
    return ending
  }

  #openPool(): Promise<DatabasePool> {
    this.#keeper.requireServer()
    const opening = (this.#pool ??= this.#keeper.pools.join(this, this.#request as PoolRequest))
    // If the pool fails to open, every waiting acquire gets that error. Forget the attempt, so that a later acquire
    // tries again.
    opening.catch(() => this.#pool === opening && (this.#pool = undefined))
    return opening
  }

  #maxIn(pool: DatabasePool): number {
    return this.#request?.max ?? defaultMax(pool.config.server)
  }

  async #acquire(test: TestId, signal: AbortSignal, mayRetry: boolean): Promise<Grant> {
    const opening = this.#openPool()
    const pool = await opening
    const started = now()
    try {
      pool.config.server.control.requireAlive()
      const lease = await pool.lease(this, test, this.#maxIn(pool), signal)
      this.record({ kind: 'waited', ms: now() - started })
      return this.#grant(lease, pool.config.server)
    } catch (error) {
      if (codeOf(error) !== 'SERVER_LOST' && sqlStateOf(error) !== NO_SUCH_DATABASE) throw error
      this.#keeper.pools.retire(pool)
      if (this.#pool === opening) this.#pool = undefined
      if (mayRetry) return this.#acquire(test, signal, false)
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

  #withdraw(ticket: number): void {
    this.#acquires
      .get(ticket)
      ?.abort(new PgtestError('RELEASED', 'The test ended before its database was ready.'))
  }

  #grant(lease: Lease, server: Server, id = this.#keeper.leases.add(lease)): Grant {
    return { id, ...lease.access, server: server.location.address }
  }

  async #leave(why: Leaving): Promise<LeftOver> {
    await this.#abandon({ evenIfDraining: false })
    // If the pool could not be opened, the request that wanted it has had the error.
    const pool = await this.#pool?.catch(() => undefined)
    const draining = this.#untilLeasesEnd()
    // A draining lease waits for its clients to disconnect. If the run is over, the process is exiting and has no
    // clients left, so a short wait is enough for those leases to end.
    await atMost(why === 'run is over' ? 2 * ANSWER_MS : 0, draining)
    const isDraining = this.#keeper.leases.of(this).length > 0
    if (isDraining) draining.then(() => this.#peer.close())
    else await this.#disconnect(why)
    // Read the unmatched entries of the except-list only now, because the last reset may have matched one.
    const unmatched = pool?.config.operation.except.unmatched() ?? []
    if (why === 'run is over' && this.run.connections === 0 && 'location' in this.server)
      await this.#keeper.endRun(this.run.id, this.say)
    return { unmatched, isDraining }
  }

  /** Withdraws its requests for databases, and ends the leases that it has not ended itself. */
  async #abandon({ evenIfDraining }: { evenIfDraining: boolean }): Promise<void> {
    const abandon = (): Promise<unknown> => {
      const request = { from: this, test: {}, askedAt: machineNow(), hasTurned: false }
      const leases = this.#keeper.leases
        .of(this)
        .filter(({ holder, life }) => evenIfDraining || holder !== this || life.state !== 'draining')
      // No test is left to hear of a failure, and the report has the reason for each database that is replaced.
      return Promise.allSettled(leases.map(lease => this.#end(lease, request, 'abandoned')))
    }
    for (const ticket of this.#acquires.keys()) this.#withdraw(ticket)
    // A request that is being served may yet get a lease.
    await Promise.all([abandon(), this.#tasks.allDone()])
    await abandon()
  }

  #untilLeasesEnd(): Promise<unknown> {
    return Promise.all(this.#keeper.leases.of(this).map(({ life }) => life.ended))
  }

  /** It happens once, though the process may die while its `leave` is under way. */
  #disconnect(why: Leaving): Promise<void> {
    const leave = async (): Promise<void> => {
      await this.#untilLeasesEnd()
      await this.#keeper.pools.leave(this, { drop: why === 'closed' })
    }
    return (this.#disconnected ??= leave().finally(() => this.run.disconnect()))
  }
}

function leaseHasEnded(): PgtestError {
  return new PgtestError('RELEASED', 'The lease has ended. Await every call before its test ends.')
}

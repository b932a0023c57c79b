import { codeOf, PgtestError } from '../errors.js'
import type { Route } from '../gateway/route.js'
import { type Evidence, NeedsClone } from '../reset/operation.js'
import type { Label } from '../server/label.js'
import { now } from '../support/time.js'
import { applyResetFunction } from './access.js'
import { Checkpoints } from './checkpoints.js'
import type { DatabaseFactory } from './database-factory.js'
import { type Holder, replacement, type ScanCause, type TestId } from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { Inspection, PooledDatabase } from './pooled-database.js'

type Reset = (evidence: Evidence) => Promise<void>

/** The lease whose database is reset. */
interface ResetLease {
  readonly database: PooledDatabase
  readonly route: Route
  readonly holder: Holder
  readonly test: TestId
  /** Resolves when the lease's processes are ready for their connections to be ended. */
  beforeCut(): Promise<void>
  /** Writes our comment on the database, which has just been cloned again. */
  relabel(): Promise<void>
}

/**
 * Takes one lease's database back to its start or to a checkpoint: in place if it can, and else by a new clone
 * under the same name. The caller holds the route's clients meanwhile, and has its turn in the database's queue.
 */
export class LeaseResets {
  readonly #lease: ResetLease
  readonly #config: PoolConfig
  readonly #factory: DatabaseFactory
  readonly #checkpoints: Checkpoints
  /** Set when a reset has failed halfway, until one succeeds. */
  #halfReset = false

  constructor(lease: ResetLease, config: PoolConfig, factory: DatabaseFactory) {
    const { database } = lease
    this.#lease = lease
    this.#config = config
    this.#factory = factory
    this.#checkpoints = new Checkpoints({
      database,
      evidence: async () => database.evidenceFrom(await database.inspect()),
      snapshot: () => this.#withoutConnections(() => factory.snapshot(database, { kind: 'leased' })),
      dropSnapshot: name => factory.dropByName(name),
      rebuild: (why, snapshot) => {
        lease.holder.record(replacement(why, lease.test))
        return this.#withoutConnections(() => this.#cloneAgain(snapshot))
      },
    })
  }

  get checkpointDepth(): number {
    return this.#checkpoints.depth
  }

  /** Resets to the last checkpoint, or to the start if there is none. */
  reset(): Promise<void> {
    return this.#inPlaceOrByClone(evidence => this.#checkpoints.reset(evidence))
  }

  /** Returns how many checkpoints came before this one. */
  async checkpoint(): Promise<number> {
    const { database, route } = this.#lease
    const { kind } = this.#config.operation
    if (kind === 'rollback' || kind === 'custom') {
      const reset = kind === 'custom' ? 'a reset function' : 'rollback()'
      const message = `Checkpoints do not work with ${reset}. Use restore(), the default.`
      throw new PgtestError('INVALID_CONFIG', message)
    }
    await route.flush()
    await database.inspectWhenIdle(() => this.#lease.beforeCut())
    await this.#checkpoints.push()
    return this.#checkpoints.depth - 1
  }

  /** Forgets all but the first `depth` checkpoints, and resets. */
  releaseCheckpoints(depth: number): Promise<void> {
    this.#lease.route.used = true
    return this.#inPlaceOrByClone(evidence => this.#checkpoints.releaseTo(depth, evidence), depth)
  }

  /** Forgets every checkpoint, and leaves the database as it is. */
  forgetCheckpoints(): Promise<void> {
    return this.#checkpoints.forget()
  }

  /** Resets it for the next lease, once every client has left. If this throws, drop the database. */
  resetAfterLease(inspection: Inspection): Promise<void> {
    const { database, route } = this.#lease
    if (this.#checkpoints.depth === 0) return this.#inPlace(inspection, evidence => database.reset(evidence))
    route.used = true
    return this.#inPlace(inspection, evidence => this.#checkpoints.releaseTo(0, evidence))
  }

  /** Moves the present state to a database with this label, and goes on with a new clone. Returns that one's name. */
  setAside(label: Label): Promise<string> {
    return this.#withoutConnections(async () => {
      const name = await this.#factory.setAside(this.#lease.database, label)
      await this.#checkpoints.rebuild(new NeedsClone('the test failed, and its database was kept'))
      return name
    })
  }

  /** The tables that a reset would change. */
  async changedTables(): Promise<string[]> {
    const { database, route } = this.#lease
    // What a reset function leaves cannot be known without running it.
    if (this.#config.operation.kind === 'custom') return []
    const flushing = route.flush()
    const inspection = await database.inspect().finally(() => flushing)
    return this.#isUntouched(inspection) ? [] : this.#checkpoints.changedTables()
  }

  /** `depth` is how many checkpoints are to remain, if some are being released. */
  async #inPlaceOrByClone(reset: Reset, depth?: number): Promise<void> {
    const { database, route } = this.#lease
    const flushing = route.flush()
    try {
      // Even if this fails, the clients' backends must have answered before they are asked anything else.
      const inspection = await database.inspectWhenIdle(() => this.#lease.beforeCut()).finally(() => flushing)
      await this.#inPlace(inspection, reset)
    } catch (error) {
      this.#halfReset = true
      if (depth !== undefined) await this.#checkpoints.forget(depth)
      await this.#checkpoints.rebuild(error)
      this.#halfReset = false
      if (codeOf(error) === 'VERIFY_FAILED') throw error
    } finally {
      route.beginTest()
    }
  }

  async #inPlace(inspection: Inspection, reset: Reset): Promise<void> {
    const { database, holder } = this.#lease
    const operation = this.#config.operation.kind
    const started = now()
    if (this.#halfReset) throw new NeedsClone('the last reset failed')
    const evidence = database.evidenceFrom(inspection)
    let scan: ScanCause | undefined
    if (operation === 'custom') await applyResetFunction(this.#config, database, holder)
    else if (!this.#isUntouched(inspection)) {
      if (!evidence.counted) scan = this.#causeOfScan(inspection)
      await reset(evidence)
      database.accept(inspection)
    }
    if (this.#checkpoints.depth === 0) await database.verify()
    holder.record({ kind: 'reset', operation, ms: now() - started, scan })
  }

  #causeOfScan(inspection: Inspection): ScanCause {
    if (!inspection.counting) return 'server'
    return this.#lease.database.wasVisited(inspection) ? 'visitor' : 'statement'
  }

  /** Whether it is certain that nobody has done anything since the last reset. */
  #isUntouched(inspection: Inspection): boolean {
    const { database, route } = this.#lease
    if (this.#config.operation.kind === 'recreate') return false
    return !route.used && inspection.counting && !database.wasVisited(inspection)
  }

  async #cloneAgain(snapshot: string | undefined): Promise<Evidence> {
    const { database, holder } = this.#lease
    const started = now()
    const evidence = await this.#factory.rebuild(database, snapshot)
    if (this.#config.operation.kind === 'custom') await applyResetFunction(this.#config, database, holder)
    holder.record({ kind: 'created', ms: now() - started })
    await this.#lease.relabel()
    return evidence
  }

  /** Clients of the gateway are carried over. Visitors lose their connections. */
  async #withoutConnections<T>(work: () => Promise<T>): Promise<T> {
    const visited = await this.#lease.database.inspect().then(
      ({ visitors }) => visitors.length > 0,
      () => true,
    )
    if (visited) await this.#lease.beforeCut()
    return this.#lease.route.whileDetached(work)
  }
}

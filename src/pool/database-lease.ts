import { codeOf, messageOf, PgtestError } from '../errors.js'
import { countChanges } from '../evidence/count-changes.js'
import { Route } from '../gateway/route.js'
import { type Evidence, NeedsClone } from '../reset/operation.js'
import { LEAVING_MS } from '../server/visitors.js'
import { now } from '../support/time.js'
import { applyResetFunction, openAccess } from './access.js'
import { Checkpoints } from './checkpoints.js'
import type { DatabaseFactory } from './database-factory.js'
import {
  type Access,
  type Ending,
  type Holder,
  type Kept,
  type Leak,
  type Lease,
  type Outcome,
  replacement,
  type ScanCause,
  type TestId,
} from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { Inspection, PooledDatabase } from './pooled-database.js'

const VISITOR_RECHECK_MS = 200

/** What a lease needs of its pool. */
export interface LeaseSource {
  readonly config: PoolConfig
  readonly factory: DatabaseFactory
  /** `reusable` resolves true once the database is ready for the next lease, and false once it has gone. */
  takeBack(lease: DatabaseLease, reusable: Promise<boolean>, resetting: boolean): void
}

/** One test's hold on one database of a pool. */
export class DatabaseLease implements Lease {
  readonly database: PooledDatabase
  readonly holder: Holder
  readonly route: Route
  readonly access: Access
  test: TestId
  /** Other processes that have attached to it. They too are warned before connections are ended. */
  readonly guests = new Set<Holder>()
  readonly #pool: LeaseSource
  readonly #closeRoute: () => void
  readonly #checkpoints: Checkpoints
  #kept = false
  /** Set when a reset has failed halfway, until one succeeds. */
  #spoilt = false

  constructor(pool: LeaseSource, database: PooledDatabase, holder: Holder, test: TestId) {
    this.#pool = pool
    this.database = database
    this.holder = holder
    this.test = test
    this.route = new Route(database.name, database.backends, () => this.#beforeCut())
    const { access, close } = openAccess(pool.config, this.route)
    this.access = access
    this.#closeRoute = close
    this.#checkpoints = new Checkpoints({
      database,
      evidence: async () => database.evidenceFrom(await database.inspect()),
      snapshot: () => this.#withoutConnections(() => pool.factory.snapshot(database, { kind: 'leased' })),
      dropSnapshot: name => pool.factory.dropByName(name),
      rebuild: (why, snapshot) => {
        holder.record(replacement(why, this.test))
        return this.#withoutConnections(() => this.#rebuild(snapshot))
      },
    })
    database.labelSoon({ kind: 'leased', test: test.test })
  }

  get checkpointDepth(): number {
    return this.#checkpoints.depth
  }

  reset(): Promise<void> {
    return this.#whileHeld(() => this.#resetOrRebuild(evidence => this.#checkpoints.reset(evidence)))
  }

  /** Returns how many checkpoints came before this one. */
  checkpoint(): Promise<number> {
    const { kind } = this.#pool.config.operation
    if (kind === 'rollback' || kind === 'custom') {
      const reset = kind === 'custom' ? 'a reset function' : 'rollback()'
      throw new PgtestError(
        'INVALID_CONFIG',
        `Checkpoints do not work with ${reset}. Use restore(), the default.`,
      )
    }
    return this.#whileHeld(async () => {
      await this.route.flush()
      await this.database.inspectWhenIdle(this.#beforeCut)
      await this.#checkpoints.push()
      return this.#checkpoints.depth - 1
    })
  }

  /** Forgets all but the first `depth` checkpoints, and resets. */
  releaseCheckpoints(depth: number): Promise<void> {
    return this.#whileHeld(() => this.#release(depth))
  }

  /** Keeps the present state under another name, and goes on with a clean database. */
  keepAndReset(): Promise<Kept> {
    return this.#whileHeld(async () => {
      const statements = this.route.statements
      const name = await this.#withoutConnections(async () => {
        const name = await this.#pool.factory.setAside(this.database, this.#keptLabel)
        await this.#checkpoints.rebuild(new NeedsClone('the test failed, and its database was kept'))
        return name
      })
      this.route.beginTest()
      return this.#describeKept(name, statements)
    })
  }

  changedTables(): Promise<string[]> {
    return this.#whileHeld(async () => {
      const [inspection] = await Promise.all([this.database.inspect(), this.route.flush()])
      return this.#untouched(inspection)
        ? []
        : this.#checkpoints.changedTables(this.database.evidenceFrom(inspection))
    }).catch(() => [])
  }

  /** Whether any client is connected. */
  async isInUse(): Promise<boolean> {
    return !this.route.empty || (await this.database.inspect()).visitors.length > 0
  }

  /** Resolves once `isInUse` is false, or when `stop` says to give up. */
  async whenUnused(stop: () => boolean): Promise<void> {
    while (!stop() && (await this.isInUse().catch(() => false))) {
      // Only the gateway's clients are seen to leave at once.
      const before = this.route.sessions.length
      await this.route.until(() => this.route.sessions.length < before, VISITOR_RECHECK_MS)
    }
  }

  markKept(): Promise<void> {
    this.#kept = true
    return this.database.queue.run(() => this.database.labelNow(this.#keptLabel))
  }

  end({ failed, keep, leaked }: Outcome): Promise<Ending> {
    return this.database.queue
      .run(async () => {
        if (keep) return { leaks: [], kept: await this.#keep() }
        // A test that failed, timed out or leaked may still be running, so its database is never used again.
        if (failed) return this.#replace(new NeedsClone('the test failed'), [])
        this.#closeRoute()
        await this.route.until(() => this.route.empty, LEAVING_MS)
        const leaks: Leak[] = this.route.sessions.map(session => session.describe())
        let inspection: Inspection
        try {
          inspection = await (leaks.length > 0 ? this.database.inspect() : this.database.inspectWhenEmpty())
        } catch (error) {
          return this.#replace(error, leaks)
        }
        leaks.push(...inspection.visitors)
        if (leaked || leaks.length > 0)
          return this.#replace(new NeedsClone('the test left a connection open'), leaks)
        return { leaks, resetting: this.#resetAfterLease(inspection) }
      })
      .then(async ({ resetting, ...ending }: Ending & { resetting?: Promise<void> }) => {
        // Otherwise the reset runs in the background, and a failure costs only a new clone.
        const { verify, operation } = this.#pool.config
        if (verify || operation.kind === 'custom') await resetting?.catch(error => this.#report(error))
        return ending
      })
  }

  /** Its tests may live on in other processes, so it is reused only if nothing has touched it since a reset. */
  async abandon(): Promise<unknown> {
    this.route.close()
    const clean = !this.#kept && !this.route.used && this.#checkpoints.depth === 0
    if (clean) await this.database.queue.run(() => this.route.endSessions())
    return this.end({ failed: !clean || this.route.used, keep: this.#kept })
  }

  #whileHeld<T>(work: () => Promise<T>): Promise<T> {
    return this.database.queue.run(() => this.route.whileHeld(work))
  }

  #release(depth: number): Promise<void> {
    this.route.used = true
    return this.#resetOrRebuild(evidence => this.#checkpoints.releaseTo(depth, evidence), depth)
  }

  async #resetOrRebuild(inPlace: (evidence: Evidence) => Promise<void>, depth?: number): Promise<void> {
    try {
      const [inspection] = await Promise.all([
        this.database.inspectWhenIdle(this.#beforeCut),
        this.route.flush(),
      ])
      await this.#resetInPlace(inspection, inPlace)
    } catch (error) {
      this.#spoilt = true
      if (depth !== undefined) await this.#checkpoints.forget(depth)
      await this.#checkpoints.rebuild(error)
      this.#spoilt = false
      if (codeOf(error) === 'VERIFY_FAILED') throw error
    } finally {
      this.route.beginTest()
    }
  }

  async #resetInPlace(inspection: Inspection, reset: (evidence: Evidence) => Promise<void>): Promise<void> {
    const { database } = this
    const operation = this.#pool.config.operation.kind
    const started = now()
    if (this.#spoilt) throw new NeedsClone('the last reset failed')
    const evidence = database.evidenceFrom(inspection)
    let scan: ScanCause | undefined
    if (operation === 'custom') await applyResetFunction(this.#pool.config, database, this.holder)
    else if (!this.#untouched(inspection)) {
      if (!evidence.counted)
        scan = !inspection.counting ? 'server' : database.wasVisited(inspection) ? 'visitor' : 'statement'
      await reset(evidence)
      database.accept(inspection)
    }
    if (this.#checkpoints.depth === 0) await database.verify()
    this.holder.record({ kind: 'reset', operation, ms: now() - started, scan })
  }

  /** Whether it is certain that nobody has done anything since the last reset. */
  #untouched(inspection: Inspection): boolean {
    const always = this.#pool.config.operation.kind === 'recreate'
    return !always && !this.route.used && inspection.counting && !this.database.wasVisited(inspection)
  }

  #resetAfterLease(inspection: Inspection): Promise<void> {
    const { database } = this
    const resetting = database.queue.run(async () => {
      const atStart = this.#checkpoints.depth === 0
      this.route.used ||= !atStart
      await this.#resetInPlace(inspection, evidence =>
        atStart ? database.reset(evidence) : this.#checkpoints.releaseTo(0, evidence),
      )
    })
    this.#pool.takeBack(
      this,
      resetting.then(() => true, this.#drop),
      true,
    )
    return resetting
  }

  async #rebuild(snapshot: string | undefined): Promise<Evidence> {
    const { database } = this
    const { config, factory } = this.#pool
    const started = now()
    const evidence = await factory.rebuild(database, snapshot)
    if (config.operation.kind === 'custom') await applyResetFunction(config, database, this.holder)
    this.holder.record({ kind: 'created', ms: now() - started })
    if (this.#kept) await database.labelNow(this.#keptLabel)
    else database.labelSoon({ kind: 'leased', test: this.test.test })
    return evidence
  }

  /** Clients of the gateway are carried over. Visitors lose their connections. */
  async #withoutConnections<T>(work: () => Promise<T>): Promise<T> {
    const visited = await this.database.inspect().then(
      ({ visitors }) => visitors.length > 0,
      () => true,
    )
    if (visited) await this.#beforeCut()
    return this.route.whileDetached(work)
  }

  async #keep(): Promise<Kept> {
    const { database, route } = this
    const { config, factory } = this.#pool
    config.gateway.keep(database.name)
    this.#closeRoute()
    database.backends.stopKeepingWarm()
    const marked = database.labelNow(this.#keptLabel)
    const letGo = marked.finally(() => this.#checkpoints.forget()).finally(() => factory.letGo(database))
    this.#pool.takeBack(this, letGo.then(gone, gone), false)
    await letGo
    return this.#describeKept(database.name, route.statements)
  }

  async #describeKept(name: string, statements: Kept['statements']): Promise<Kept> {
    this.holder.record({ kind: 'kept' })
    const { server, template } = this.#pool.config
    // The notice is worth printing even if the rows cannot be counted.
    return {
      name,
      statements,
      changes: await countChanges(server, name, template.name).catch(() => undefined),
    }
  }

  async #replace(why: unknown, leaks: Leak[]): Promise<Ending> {
    this.#closeRoute()
    await this.#beforeCut()
    this.#pool.takeBack(this, this.#drop(why), false)
    return { leaks }
  }

  readonly #drop = async (why: unknown): Promise<boolean> => {
    this.holder.record(replacement(why, this.test))
    try {
      await this.route.endSessions()
      await this.#pool.factory.drop(this.database).finally(() => this.#checkpoints.forget())
    } catch (error) {
      // If the server has gone, a later sweep drops it.
      if (codeOf(error) !== 'SERVER_LOST') this.holder.say(messageOf(error))
    }
    return false
  }

  #report(error: unknown): void {
    if (codeOf(error) === 'VERIFY_FAILED') throw error
    if (codeOf(error) === 'RESET_FAILED') this.holder.say(`${messageOf(error)}\nThe database was replaced.`)
  }

  get #keptLabel(): { kind: 'kept'; test?: string; template: string } {
    return { kind: 'kept', test: this.test.test, template: this.#pool.config.template.name }
  }

  readonly #beforeCut = async (): Promise<void> => {
    await Promise.all([this.holder, ...this.guests].map(holder => holder.beforeCut(this.database.name)))
  }
}

function gone(): false {
  return false
}

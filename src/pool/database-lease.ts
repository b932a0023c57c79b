import { codeOf, messageOf } from '../errors.js'
import { countChanges } from '../evidence/count-changes.js'
import { Route } from '../gateway/route.js'
import { NeedsClone } from '../reset/operation.js'
import type { Label } from '../server/label.js'
import { LEAVING_MS } from '../server/visitors.js'
import { openAccess } from './access.js'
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
  type TestId,
} from './lease.js'
import { LeaseResets } from './lease-resets.js'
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

/** One test's hold on one database of a pool. It ends in one of three ways: the database is reset, kept or dropped. */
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
  readonly #resets: LeaseResets
  #kept = false

  constructor(pool: LeaseSource, database: PooledDatabase, holder: Holder, test: TestId) {
    this.#pool = pool
    this.database = database
    this.holder = holder
    this.test = test
    this.route = new Route(database.name, database.backends, () => this.beforeCut())
    const { access, close } = openAccess(pool.config, this.route)
    this.access = access
    this.#closeRoute = close
    this.#resets = new LeaseResets(this, pool.config, pool.factory)
    this.relabel()
  }

  get checkpointDepth(): number {
    return this.#resets.checkpointDepth
  }

  reset(): Promise<void> {
    return this.#whileHeld(() => this.#resets.reset())
  }

  /** Returns how many checkpoints came before this one. */
  checkpoint(): Promise<number> {
    return this.#whileHeld(() => this.#resets.checkpoint())
  }

  /** Forgets all but the first `depth` checkpoints, and resets. */
  releaseCheckpoints(depth: number): Promise<void> {
    return this.#whileHeld(() => this.#resets.releaseCheckpoints(depth))
  }

  changedTables(): Promise<string[]> {
    return this.#whileHeld(() => this.#resets.changedTables()).catch(() => [])
  }

  /** Keeps the present state under another name, and goes on with a clean database. */
  keepAndReset(): Promise<Kept> {
    return this.#whileHeld(async () => {
      const { statements } = this.route
      const name = await this.#resets.setAside(this.#keptLabel)
      this.route.beginTest()
      return this.#describeKept(name, statements)
    })
  }

  markKept(): Promise<void> {
    this.#kept = true
    return this.database.queue.run(() => this.relabel())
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

  async end(outcome: Outcome): Promise<Ending> {
    const { resetting, ...ending } = await this.database.queue.run(() => this.#end(outcome))
    // Other resets run in the background, and their failure costs only a new clone.
    const { verify, operation } = this.#pool.config
    if (verify || operation.kind === 'custom') await resetting?.catch(error => this.#report(error))
    return ending
  }

  /** Its tests may live on in other processes, so it is reused only if nothing has touched it since a reset. */
  async abandon(): Promise<unknown> {
    this.route.close()
    const clean = !this.#kept && !this.route.used && this.checkpointDepth === 0
    if (clean) await this.database.queue.run(() => this.route.endSessions())
    return this.end({ failed: !clean || this.route.used, keep: false })
  }

  /** Resolves when the holder and the guests are ready for their connections to be ended. */
  async beforeCut(): Promise<void> {
    await Promise.all([this.holder, ...this.guests].map(holder => holder.beforeCut(this.database.name)))
  }

  /** Makes our comment on the database say what it now is. */
  async relabel(): Promise<void> {
    if (this.#kept) await this.database.labelNow(this.#keptLabel)
    else this.database.labelSoon({ kind: 'leased', test: this.test.test })
  }

  #whileHeld<T>(work: () => Promise<T>): Promise<T> {
    return this.database.queue.run(() => this.route.whileHeld(work))
  }

  async #end({ failed, keep, leaked }: Outcome): Promise<Ending & { resetting?: Promise<void> }> {
    if (keep || this.#kept) return { leaks: [], kept: await this.#keep() }
    this.#closeRoute()
    // A test that failed, timed out or leaked may still be running, so its database is never used again.
    if (failed) return this.#replace(new NeedsClone('the test failed'), [])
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

    const resetting = this.database.queue.run(() => this.#resets.resetAfterLease(inspection))
    const reusable = resetting.then(() => true, this.#drop)
    this.#pool.takeBack(this, reusable, true)
    return { leaks, resetting }
  }

  async #keep(): Promise<Kept> {
    const { database, route } = this
    const { config, factory } = this.#pool
    config.gateway.keep(database.name)
    this.#closeRoute()
    database.backends.keepsWarm = false
    const letGo = database
      .labelNow(this.#keptLabel)
      .finally(() => this.#resets.forgetCheckpoints())
      .finally(() => factory.letGo(database))
    this.#pool.takeBack(this, letGo.then(gone, gone), false)
    await letGo
    return this.#describeKept(database.name, route.statements)
  }

  async #describeKept(name: string, statements: Kept['statements']): Promise<Kept> {
    this.holder.record({ kind: 'kept' })
    const { server, template } = this.#pool.config
    // The notice is worth printing even if the rows cannot be counted.
    const changes = await countChanges(server, name, template.name).catch(() => undefined)
    return { name, statements, changes }
  }

  async #replace(why: unknown, leaks: Leak[]): Promise<Ending> {
    await this.beforeCut()
    this.#pool.takeBack(this, this.#drop(why), false)
    return { leaks }
  }

  readonly #drop = async (why: unknown): Promise<boolean> => {
    this.holder.record(replacement(why, this.test))
    try {
      await this.route.endSessions()
      await this.#pool.factory.drop(this.database).finally(() => this.#resets.forgetCheckpoints())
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

  get #keptLabel(): Label {
    return { kind: 'kept', test: this.test.test, template: this.#pool.config.template.name }
  }
}

function gone(): false {
  return false
}

import { createPool, type Pool } from 'generic-pool'
import { PgtestError } from '../errors.js'
import type { Startup } from '../gateway/client-startup.js'
import { NeedsClone } from '../reset/context.js'
import { allOrFirstError, Tasks } from '../support/tasks.js'
import { later, now } from '../support/time.js'
import { Clones } from './clones.js'
import { Database } from './database.js'
import { DatabaseLease, type Fate } from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { Holder, TestId } from './types.js'

/**
 * A second database lets a test run while the last one's is reset, which about halves each wait. It takes about
 * 150 ms to make, so one is made only for a Supervisor whose tests have waited this long in all.
 */
const WORTH_A_SPARE_MS = 300
/** A wait counts for no more than this: a database's first resets are slow, and a spare's would be too. */
const LONGEST_COUNTED_WAIT_MS = 30
/** After this many replacements, the next one is made ahead of need. */
const REPLACEMENTS_WORTH_A_SPARE = 2
/** If this many databases in a row have had a visitor before they are leased, a new clone will not help. */
const MOST_VISITED_CLONES = 3
/** A database that nobody has wanted for this long gives up its connections. generic-pool's evictor would drop it. */
const SLEEP_MS = 5000

/** generic-pool tries a `create` that rejects again for ever, so a failure is handed out as a value. */
class Failure {
  /** If a returned database serves the borrower first, this is no reason to fail a later one. */
  isStale = false

  constructor(readonly error: unknown) {
    later(0, () => (this.isStale = true))
  }
}

/** What one holder has of the pool. Together they are never more than its `max`. */
class Share {
  /** Leases, and requests that are being served. */
  taken = 0
  /** Databases that it has given back, or asked for ahead of need, and that are not yet ready or gone. */
  readonly pending = new Tasks()
  waitedForResetsMs = 0
  replacements = 0
}

/** The clones of one template, which every Supervisor with the same options shares. Each is leased to one test at a time. */
export class DatabasePool {
  readonly config: PoolConfig
  readonly #clones: Clones
  readonly #databases: Pool<Database | Failure>
  readonly #shares = new WeakMap<Holder, Share>()
  readonly #cancelSleep = new WeakMap<Database, () => void>()
  /** Databases that will soon be available. */
  readonly #coming = new Tasks()
  #waitingForComing = 0
  /** Who asked last, and so pays for a new database. */
  #borrower!: Holder
  #visitedClones = 0
  /** How the last client logged in. A new database gets a backend like that ahead of need. */
  #usualStartup?: Startup

  constructor(config: PoolConfig) {
    this.config = config
    this.#clones = new Clones(config)
    const factory = {
      create: () => this.#create().catch(error => new Failure(error)),
      validate: async (one: Database | Failure) =>
        one instanceof Failure ? !one.isStale : this.#isClean(one),
      destroy: async (one: Database | Failure) => (one instanceof Failure ? undefined : one.drop()),
    }
    // The most recently used has the warmest caches. Each holder keeps to its own `max`.
    this.#databases = createPool(factory, { fifo: false, testOnBorrow: true, max: Number.MAX_SAFE_INTEGER })
  }

  /** The holder sees to it that it asks for no more than `max` at once. */
  async lease(holder: Holder, test: TestId, max: number): Promise<DatabaseLease> {
    const share = this.#shareOf(holder)
    while (share.pending.size > 0 && share.taken + share.pending.size >= max) await share.pending.anyDone()
    share.taken++
    try {
      await this.#waitIfWorthIt(share)
      const database = await this.#borrow(holder)
      if (database.hasBeenLeased && database.holder !== holder) holder.record({ kind: 'takenOver' })
      const lease = new DatabaseLease(database.lendTo(holder), test)
      lease.ended.then(fate => this.#takeBack(lease, fate, share))
      if (share.replacements >= REPLACEMENTS_WORTH_A_SPARE) this.#prepareSpare(holder, max)
      return lease
    } catch (error) {
      share.taken--
      throw error
    }
  }

  /** Resolves when the resets and drops that follow this holder's leases are done. */
  settle(holder: Holder): Promise<void> {
    return this.#shareOf(holder).pending.allDone()
  }

  /** Drops the available databases that this holder used last. */
  async dropAvailable(holder: Holder): Promise<void> {
    const borrowing = Array.from({ length: this.#databases.available }, () => this.#databases.acquire())
    // generic-pool cannot be asked for particular ones, so all are borrowed, and the others go back in their order.
    const drops = (await Promise.all(borrowing)).reverse().map(async one => {
      if (one instanceof Database && one.holder !== holder) return this.#makeAvailable(one)
      await this.#databases.destroy(one)
      if (one instanceof Database) await one.drop()
    })
    await allOrFirstError(drops)
  }

  /** Call once every lease has ended. */
  async close(tell: (error: unknown) => void): Promise<void> {
    this.#databases.on('factoryDestroyError', tell)
    await this.#databases.drain()
    await this.#databases.clear()
    await this.#clones.close()
  }

  async #borrow(holder: Holder): Promise<Database> {
    this.#borrower = holder
    const one = await this.#databases.acquire()
    if (one instanceof Database) return one
    await this.#databases.destroy(one)
    throw one.error
  }

  async #create(): Promise<Database> {
    if (this.#visitedClones < MOST_VISITED_CLONES)
      return Database.create(this.config, this.#clones, this.#borrower)
    this.#visitedClones = 0
    const message =
      'One database after another had a visitor before it could be leased. Does the reset function leave a connection open?'
    throw new PgtestError('RESET_FAILED', message)
  }

  /** generic-pool's `validate`, which must not throw. */
  async #isClean(database: Database): Promise<boolean> {
    const holder = this.#borrower
    this.#cancelSleep.get(database)?.()
    try {
      const inspection = await database.queue.run(() => database.inspect())
      if (database.ledger.wasVisited(inspection)) throw new NeedsClone('it was visited between tests')
      this.#visitedClones = 0
      return true
    } catch (error) {
      if (!database.hasBeenLeased) this.#visitedClones++
      await database.lendTo(holder).blame(error, {})
      await holder.beforeCut(database.name)
      await database.drop().catch(() => {})
      return false
    }
  }

  /** A reset that is under way usually ends long before a new clone would be ready. */
  async #waitIfWorthIt(share: Share): Promise<void> {
    const hasSpare = (): boolean => this.#coming.size - this.#waitingForComing > 1
    const worthIt = (): boolean =>
      share.waitedForResetsMs < WORTH_A_SPARE_MS || share.pending.size === 0 || hasSpare()
    const started = now()
    while (this.#databases.available === 0 && this.#coming.size > this.#waitingForComing && worthIt()) {
      this.#waitingForComing++
      await this.#coming.anyDone()
      this.#waitingForComing--
    }
    share.waitedForResetsMs += Math.min(now() - started, LONGEST_COUNTED_WAIT_MS)
  }

  #takeBack({ database, route }: DatabaseLease, { isBeingReset, reusable }: Fate, share: Share): void {
    this.#usualStartup = route.lastStartup ?? this.#usualStartup
    share.taken--
    const returned = reusable.then(reusable => {
      if (!reusable) share.replacements++
      return reusable ? this.#makeAvailable(database) : this.#databases.destroy(database)
    })
    share.pending.add(returned)
    if (isBeingReset) this.#coming.add(returned)
  }

  #prepareSpare(holder: Holder, max: number): void {
    const { taken, pending } = this.#shareOf(holder)
    if (this.#databases.available + this.#coming.size > 0 || taken + pending.size >= max) return
    const spare = this.#borrow(holder).then(database => this.#makeAvailable(database))
    this.#coming.add(pending.add(spare.catch(() => {})))
  }

  #makeAvailable(database: Database): Promise<void> {
    database.labelSoon({ kind: 'pooled', run: this.config.id })
    if (this.#usualStartup) database.backends.warmUp(this.#usualStartup).catch(() => {})
    this.#cancelSleep.set(
      database,
      later(SLEEP_MS, () => database.queue.run(() => database.disconnect())),
    )
    return this.#databases.release(database)
  }

  #shareOf(holder: Holder): Share {
    const share = this.#shares.get(holder) ?? new Share()
    this.#shares.set(holder, share)
    return share
  }
}

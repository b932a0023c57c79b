// The pool holds the clones of one template. generic-pool hands one out for each lease, creating it if none is free, and
// first checks that nobody has connected to it since its last reset. When the lease ends, the database is reset in the
// background, and only then becomes available again.
//
// A clone costs many times as much as a reset. So a test usually waits for a reset that is under way, and the pool grows
// only when that waiting has added up, or when its databases keep having to be replaced.
import { createPool, type Pool } from 'generic-pool'
import { PgtestError } from '../../errors.js'
import type { TestId } from '../../shared/link/lease-types.js'
import { allOrFirstError, Tasks } from '../../shared/support/tasks.js'
import { later, now } from '../../shared/support/time.js'
import type { Startup } from '../gateway/client-startup.js'
import { NeedsClone } from '../reset/context.js'
import { Clones } from './clones.js'
import { Database } from './database.js'
import { DatabaseLease } from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { Holder } from './types.js'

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

/** One Supervisor's use of the pool: its limit, its unfinished clean-ups, and how much it has had to wait. */
class Share {
  /**
   * The pool is shared, but `max` is each holder's own, so each has a generic-pool of that many places. A place is
   * taken for a lease, and stays taken until the database has been reset or dropped. A spare clone takes one too.
   */
  readonly #places: Pool<object>
  /** Databases that it has given back, or asked for ahead of need, and that are not yet ready or gone. */
  readonly pending = new Tasks()
  waitedForResetsMs = 0
  replacements = 0

  constructor(max: number) {
    this.#places = createPool({ create: async () => ({}), destroy: async () => {} }, { max })
  }

  get hasFreePlace(): boolean {
    const { borrowed, pending, max } = this.#places
    return borrowed + pending < max
  }

  /** Waits its turn for a place, unless the signal comes first. Returns a function that frees the place. */
  takePlace(signal?: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted()
      signal?.addEventListener('abort', () => reject(signal.reason))
      this.#places.acquire().then(place => {
        const free = (): void => void this.#places.release(place)
        // generic-pool cannot take a request back, so one that was withdrawn frees its place at once.
        if (signal?.aborted) free()
        else resolve(free)
      })
    })
  }
}

/** The clones of one template, which every Supervisor with the same options shares. Each is leased to one test at a time. */
export class DatabasePool {
  readonly config: PoolConfig
  readonly #clones: Clones
  readonly #databases: Pool<Database | Failure>
  readonly #shares = new WeakMap<Holder, Share>()
  readonly #cancelSleep = new WeakMap<Database, () => void>()
  /** The resets and clones that are under way, each of which will make a database available. */
  readonly #coming = new Tasks()
  #waitingForComing = 0
  /** The holder that asked last. A new database is counted in its statistics. */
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
    // The most recently used has the warmest caches. Each holder's `Share` has the limit.
    this.#databases = createPool(factory, { fifo: false, testOnBorrow: true, max: Number.MAX_SAFE_INTEGER })
  }

  /** Waits while the holder has `max` databases. The signal withdraws a request that is still waiting for that. */
  async lease(holder: Holder, test: TestId, max: number, signal: AbortSignal): Promise<DatabaseLease> {
    const share = this.#shares.get(holder) ?? new Share(max)
    this.#shares.set(holder, share)
    const freePlace = await share.takePlace(signal)
    try {
      await this.#waitIfWorthIt(share)
      const database = await this.#borrow(holder)
      if (database.hasBeenLeased && database.holder !== holder) holder.record({ kind: 'takenOver' })
      const lease: DatabaseLease = new DatabaseLease(
        database.lendTo(holder),
        test,
        (cleanUp, { isBeingReset }) => {
          const returned = share.pending.add(this.#takeBack(lease, cleanUp, share).finally(freePlace))
          if (isBeingReset) this.#coming.add(returned)
        },
      )
      if (share.replacements >= REPLACEMENTS_WORTH_A_SPARE) this.#prepareSpare(holder, share)
      return lease
    } catch (error) {
      freePlace()
      throw error
    }
  }

  /** Resolves when the resets and drops that follow this holder's leases are done. */
  async settle(holder: Holder): Promise<void> {
    await this.#shares.get(holder)?.pending.allDone()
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
    const message = `Something connected directly to ${MOST_VISITED_CLONES} new databases before any test had leased them. Does the reset function leave a connection open?`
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
      // A connection that is still there is the last holder's. Its Supervisor may have left while its process lives on.
      const last = database.holder
      const warned = new Set([last, ...(last.pid === holder.pid ? [holder] : [])])
      await Promise.all([...warned].map(one => one.beforeCut(database.name)))
      await database.lendTo(holder).blame(error, {})
      await database.drop().catch(database.tellOfFailedDrop)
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

  async #takeBack(
    { database, route }: DatabaseLease,
    cleanUp: Promise<unknown>,
    share: Share,
  ): Promise<void> {
    this.#usualStartup = route.lastStartup ?? this.#usualStartup
    // The lease reports a failure. Here it means only that the database must not be used again.
    const [{ status }] = await Promise.allSettled([cleanUp])
    if (status === 'fulfilled' && !database.isGone) return this.#makeAvailable(database)
    share.replacements++
    await this.#databases.destroy(database)
  }

  #prepareSpare(holder: Holder, share: Share): void {
    if (this.#databases.available + this.#coming.size > 0 || !share.hasFreePlace) return
    const prepare = async (): Promise<void> => {
      const freePlace = await share.takePlace()
      await this.#borrow(holder)
        .then(database => this.#makeAvailable(database))
        // No test has asked for this one. The next that needs a new clone meets the same error.
        .catch(() => {})
        .finally(freePlace)
    }
    this.#coming.add(share.pending.add(prepare()))
  }

  #makeAvailable(database: Database): Promise<void> {
    database.labelSoon({ kind: 'pooled', run: this.config.id })
    // A login that fails here fails for the next client too, which is told why.
    if (this.#usualStartup) database.backends.warmUp(this.#usualStartup).catch(() => {})
    this.#cancelSleep.set(
      database,
      later(SLEEP_MS, () => database.queue.run(() => database.disconnect())),
    )
    return this.#databases.release(database)
  }
}

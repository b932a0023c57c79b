import { messageOf, PgtestError } from '../errors.js'
import type { Startup } from '../gateway/client-startup.js'
import { Tasks } from '../support/tasks.js'
import { later, now } from '../support/time.js'
import { applyResetFunction } from './access.js'
import { DatabaseFactory } from './database-factory.js'
import { DatabaseLease, type LeaseSource } from './database-lease.js'
import { type Holder, replacement, type TestId } from './lease.js'
import type { PoolConfig } from './pool-config.js'
import type { PooledDatabase } from './pooled-database.js'

/**
 * A second database lets a test run while the last one's is reset, which about halves each wait. It takes about
 * 150 ms to make, so one is made only for a Supervisor whose tests have waited this long in all.
 */
const WORTH_A_SPARE_MS = 300
/** A wait counts for no more than this: a database's first resets are slow, and a spare's would be too. */
const LONGEST_COUNTED_WAIT_MS = 30
/** After this many replacements, the next one is made ahead of need. */
const REPLACEMENTS_WORTH_A_SPARE = 2
/** If this many new clones have a visitor before they are leased, more will not help. */
const MOST_VISITED_CLONES = 3
/** A database that nobody has wanted for this long gives up its connections. */
const SLEEP_MS = 5000

/** What one holder has of the pool. Together they are never more than its `max`. */
interface Share {
  /** Leases, and requests that are being served. */
  taken: number
  /** Databases that it has given back, or asked for ahead of need, and that are not yet ready or gone. */
  readonly pending: Tasks
  waitedForResetsMs: number
  replacements: number
}

interface Idle {
  readonly database: PooledDatabase
  readonly lastHolder: Holder
  cancelSleep(): void
}

/** The clones of one template, which every Supervisor with the same options shares. Each is leased to one test at a time. */
export class DatabasePool implements LeaseSource {
  readonly config: PoolConfig
  readonly factory: DatabaseFactory
  readonly #shares = new WeakMap<Holder, Share>()
  readonly #background = new Tasks()
  /** Databases that will soon be idle. */
  readonly #coming = new Tasks()
  /** The most recently used comes last, and has the warmest caches. */
  #idle: Idle[] = []
  #waitingForComing = 0
  /** How the last client logged in. A new database gets a backend like that ahead of need. */
  #usualStartup?: Startup

  constructor(config: PoolConfig) {
    this.config = config
    this.factory = new DatabaseFactory(config)
  }

  /** The holder sees to it that it asks for no more than `max` at once. */
  lease(holder: Holder, test: TestId, max: number): Promise<DatabaseLease> {
    return this.#background.add(this.#lease(holder, test, max))
  }

  takeBack(lease: DatabaseLease, reusable: Promise<boolean>, resetting: boolean): void {
    const share = this.#shareOf(lease.holder)
    this.#usualStartup = lease.route.lastAdmission?.startup ?? this.#usualStartup
    share.taken--
    const returned = reusable.then(reusable =>
      reusable ? this.#makeIdle(lease.database, lease.holder) : share.replacements++,
    )
    this.#background.add(share.pending.add(returned))
    if (resetting) this.#coming.add(returned)
  }

  /** Resolves when the resets and drops that follow this holder's leases are done. */
  settle(holder: Holder): Promise<void> {
    return this.#shareOf(holder).pending.allDone()
  }

  /** Drops the idle databases that this holder used last, or all of them. */
  async dropIdle(holder?: Holder): Promise<void> {
    const doomed = this.#idle.filter(({ lastHolder }) => !holder || lastHolder === holder)
    const drops = doomed.map(idle => this.factory.drop(this.#takeIdle(idle)))
    await this.#background.add(Promise.allSettled(drops))
    await Promise.all(drops)
  }

  /** Call once every lease has ended. */
  async close(): Promise<void> {
    await this.#background.allDone()
    await this.dropIdle().finally(() => this.factory.close())
  }

  async #lease(holder: Holder, test: TestId, max: number): Promise<DatabaseLease> {
    const share = this.#shareOf(holder)
    while (share.pending.size > 0 && share.taken + share.pending.size >= max) await share.pending.anyDone()
    share.taken++
    try {
      const lease = new DatabaseLease(this, await this.#obtain(holder), holder, test)
      if (share.replacements >= REPLACEMENTS_WORTH_A_SPARE) this.#prepareSpare(holder, max)
      return lease
    } catch (error) {
      share.taken--
      throw error
    }
  }

  async #obtain(holder: Holder): Promise<PooledDatabase> {
    for (let visitedClones = 0; ; ) {
      await this.#waitIfWorthIt(this.#shareOf(holder))
      const idle = this.#idle.findLast(({ lastHolder }) => lastHolder === holder) ?? this.#idle.at(-1)
      const database = idle ? this.#takeIdle(idle) : await this.#create(holder)
      try {
        await database.queue.run(() => database.requireUnvisited())
        if (idle && idle.lastHolder !== holder) holder.record({ kind: 'takenOver' })
        return database
      } catch (error) {
        holder.record(replacement(error, {}))
        await holder.beforeCut(database.name)
        await this.factory.drop(database).catch(() => {})
        if (!idle && ++visitedClones === MOST_VISITED_CLONES) throw cannotLease(error)
      }
    }
  }

  /** A reset that is under way usually ends long before a new clone would be ready. */
  async #waitIfWorthIt(share: Share): Promise<void> {
    const hasSpare = (): boolean => this.#coming.size - this.#waitingForComing > 1
    const worthIt = (): boolean =>
      share.waitedForResetsMs < WORTH_A_SPARE_MS || share.pending.size === 0 || hasSpare()
    const started = now()
    while (this.#idle.length === 0 && this.#coming.size > this.#waitingForComing && worthIt()) {
      this.#waitingForComing++
      await this.#coming.anyDone()
      this.#waitingForComing--
    }
    share.waitedForResetsMs += Math.min(now() - started, LONGEST_COUNTED_WAIT_MS)
  }

  async #create(holder: Holder): Promise<PooledDatabase> {
    const started = now()
    const database = await this.factory.create()
    try {
      if (this.config.operation.kind === 'custom') await applyResetFunction(this.config, database, holder)
      await database.verify()
    } catch (error) {
      await this.factory.drop(database).catch(() => {})
      throw error
    }
    holder.record({ kind: 'created', ms: now() - started })
    return database
  }

  #prepareSpare(holder: Holder, max: number): void {
    const { taken, pending } = this.#shareOf(holder)
    if (this.#idle.length + this.#coming.size > 0 || taken + pending.size >= max) return
    const spare = this.#create(holder).then(database => this.#makeIdle(database, holder))
    this.#coming.add(this.#background.add(pending.add(spare.catch(() => {}))))
  }

  #makeIdle(database: PooledDatabase, lastHolder: Holder): void {
    database.labelSoon({ kind: 'pooled', run: this.config.id })
    if (this.#usualStartup) database.backends.warmUp(this.#usualStartup).catch(() => {})
    const cancelSleep = later(SLEEP_MS, () => database.queue.run(() => database.disconnect()))
    this.#idle.push({ database, lastHolder, cancelSleep })
  }

  #takeIdle(idle: Idle): PooledDatabase {
    this.#idle = this.#idle.filter(other => other !== idle)
    idle.cancelSleep()
    return idle.database
  }

  #shareOf(holder: Holder): Share {
    const share = this.#shares.get(holder) ?? {
      taken: 0,
      pending: new Tasks(),
      waitedForResetsMs: 0,
      replacements: 0,
    }
    this.#shares.set(holder, share)
    return share
  }
}

function cannotLease(cause: unknown): PgtestError {
  const message = `One database after another could not be leased (${messageOf(cause)}). Does the reset function leave a connection open?`
  return new PgtestError('RESET_FAILED', message, cause)
}

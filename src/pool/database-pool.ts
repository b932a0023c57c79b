import { createPool, type Pool } from 'generic-pool'
import { messageOf, PgtestError } from '../errors.js'
import { now, surelyLater } from '../support/time.js'
import { type Afterwards, DatabaseLease, type Landlord } from './database-lease.js'
import { type Breed, PooledDatabase } from './pooled-database.js'
import type { Recorder } from './stats.js'
import type { Stock } from './stock.js'

/** Another database costs about half this, and saves about half of each wait. Until then, tests go on waiting. */
const WORTH_A_SPARE_MS = 300
/** A wait counts for no more than this: a database's first resets are slow, and a spare's would be too. */
const LONGEST_COUNTED_WAIT_MS = 30
/** One test at a time keeps no more databases than this busy. */
const MOST_RESETS_AT_ONCE = 2
/** After this many replacements, the next one is made ahead of need. */
const REPLACEMENTS_WORTH_A_SPARE = 2
const RECHECK_MS = 50
/** Every idle database may have been spoilt at once. If new ones are too, more will not help. */
const MOST_SPOILT_CLONES = 3

/** generic-pool retries a failed `create` for ever and tells nobody, so a failure is passed as a value. */
type Slot = PooledDatabase | { readonly failure: unknown }

export interface Limits {
  readonly max: number
  readonly acquireTimeoutMs: number
}

/** The databases that one Supervisor holds, each leased to one test at a time. */
export class DatabasePool implements Landlord {
  readonly #limits: Limits
  readonly #slots: Pool<Slot>
  readonly #held = new Set<PooledDatabase>()
  /** The test that has each leased database. */
  readonly #tenants = new Map<PooledDatabase, string | undefined>()
  readonly #waiters = new Set<(error: unknown) => void>()
  readonly #background = new Set<Promise<unknown>>()
  /** Resets under way that no acquire is waiting for. */
  readonly #resets = new Set<Promise<unknown>>()
  #waitedForResetsMs = 0
  #replacements = 0
  #closed = false

  constructor(
    readonly breed: Breed,
    readonly stock: Stock,
    readonly stats: Recorder,
    limits: Limits,
  ) {
    this.#limits = limits
    // Last in, first out: the database that was just used has the warmest caches.
    const options = { max: limits.max, fifo: false }
    this.#slots = createPool<Slot>(
      { create: () => this.#track(this.#fill()), destroy: async () => {} },
      options,
    )
  }

  /** Whether nothing is leased, wanted or being worked on. */
  get idle(): boolean {
    return this.#slots.borrowed + this.#waiters.size + this.#background.size === 0
  }

  async lease(test: string | undefined): Promise<DatabaseLease> {
    const started = now()
    for (let attempt = 1; ; attempt++) {
      const database = await this.#borrow()
      this.#tenants.set(database, test)
      try {
        await this.#track(database.beginLease(test))
      } catch (error) {
        this.stats.replaced(error, undefined)
        this.takeBack(database, this.stock.drop(database).then(no, no), false)
        if (attempt < this.#limits.max + MOST_SPOILT_CLONES) continue
        throw spoilt(error)
      }
      if (this.#closed) throw closed()
      this.stats.waited(now() - started)
      if (this.#replacements >= REPLACEMENTS_WORTH_A_SPARE) this.#prepareSpare()
      return new DatabaseLease(this, database, test)
    }
  }

  takeBack(database: PooledDatabase, afterwards: Afterwards, resetting: boolean): void {
    this.#tenants.delete(database)
    const returned = afterwards.then(reusable => {
      this.#resets.delete(returned)
      if (reusable) return this.#slots.release(database)
      this.#replacements++
      return this.#forget(database)
    })
    if (resetting) this.#resets.add(returned)
    this.#track(returned)
  }

  /** Gives the idle databases back to the run, and with them their connections. */
  parkIdle(): void {
    for (let count = this.#slots.available; count > 0; count--) {
      const parked = this.#slots.acquire().then(async slot => {
        if (slot instanceof PooledDatabase) await this.stock.park(slot).catch(() => {})
        await this.#forget(slot)
      })
      this.#track(parked)
    }
  }

  /** Refuses the acquires that are waiting, and any more. */
  stopLeasing(error: PgtestError = closed()): void {
    this.#closed = true
    for (const reject of this.#waiters) reject(error)
  }

  /** Call once every lease has ended. What is not dropped is left for the run's other processes. */
  async close({ drop }: { drop: boolean }): Promise<void> {
    this.stopLeasing()
    while (this.#background.size > 0) await Promise.allSettled(this.#background)
    const disposals = [...this.#held].map(database =>
      drop || this.#tenants.has(database) ? this.stock.drop(database) : this.stock.park(database),
    )
    await Promise.allSettled(disposals)
    await this.stock.close()
    await Promise.all(disposals)
    if (drop) await this.stock.dropParked()
  }

  async #fill(): Promise<Slot> {
    try {
      if (this.#closed) throw closed()
      const database = await this.stock.obtain()
      this.#held.add(database)
      return database
    } catch (failure) {
      return { failure }
    }
  }

  async #borrow(): Promise<PooledDatabase> {
    const [reset] = this.#resets
    const worthWaiting =
      this.#waitedForResetsMs < WORTH_A_SPARE_MS || this.#resets.size >= MOST_RESETS_AT_ONCE
    if (reset && this.#slots.available === 0 && worthWaiting) {
      const started = now()
      this.#resets.delete(reset)
      await reset
      this.#waitedForResetsMs += Math.min(now() - started, LONGEST_COUNTED_WAIT_MS)
    }
    if (this.#closed) throw closed()
    const request = this.#slots.acquire()
    const slot = await this.#inTime(request).catch(error => {
      request.then(slot => this.#putBack(slot))
      throw error
    })
    if (slot instanceof PooledDatabase) return slot
    await this.#forget(slot)
    throw slot.failure
  }

  /** Time runs out only while tests hold every database: cloning and resetting have limits of their own. */
  #inTime(request: Promise<Slot>): Promise<Slot> {
    return new Promise((resolve, reject) => {
      const giveUp = (error: unknown): void => {
        stopWaiting()
        reject(error)
      }
      const stopWaiting = (): void => {
        cancel()
        this.#waiters.delete(giveUp)
      }
      const check = (): void => {
        if (this.#tenants.size < this.#limits.max) cancel = surelyLater(RECHECK_MS, check)
        else giveUp(this.#timedOut())
      }
      let cancel = surelyLater(this.#limits.acquireTimeoutMs, check)
      this.#waiters.add(giveUp)
      request.then(resolve).then(stopWaiting)
    })
  }

  #prepareSpare(): void {
    const { available, pending, spareResourceCapacity, size } = this.#slots
    const beingMade = size - available - this.#slots.borrowed
    if (available + pending + beingMade > 0 || spareResourceCapacity === 0) return
    // Unless a reset beats it, which leaves the new one to wait.
    this.#slots.acquire().then(slot => this.#putBack(slot))
  }

  #putBack(slot: Slot): Promise<void> {
    return slot instanceof PooledDatabase ? this.#slots.release(slot) : this.#forget(slot)
  }

  #forget(slot: Slot): Promise<void> {
    this.#held.delete(slot as PooledDatabase)
    return this.#slots.destroy(slot)
  }

  #track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#background.delete(work)
    this.#background.add(work)
    work.then(forget, forget)
    return work
  }

  #timedOut(): PgtestError {
    const { max, acquireTimeoutMs } = this.#limits
    const holders = [...this.#tenants].map(
      ([{ name }, test]) => `\n  ${name}: ${test ?? 'a test with no name'}`,
    )
    return new PgtestError(
      'ACQUIRE_TIMEOUT',
      `No database came free in ${acquireTimeoutMs} ms. Release one, or raise max (now ${max}) or ` +
        `acquireTimeoutMs. They are held by:${holders.join('')}`,
    )
  }
}

export function closed(): PgtestError {
  return new PgtestError('CLOSED', 'This Supervisor has been closed. Call close() only after the last test.')
}

function spoilt(cause: unknown): PgtestError {
  const message = `One database after another could not be leased (${messageOf(cause)}). Does the reset function leave a connection open?`
  return new PgtestError('RESET_FAILED', message, cause)
}

function no(): false {
  return false
}

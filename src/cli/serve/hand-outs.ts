import { LEAVING_MS } from '../../shared/server/visitors.js'
import { now, poll } from '../../shared/support/time.js'
import { closed, type Supervisor } from '../../test-process/supervisor/supervisor.js'
import type { TestDatabase } from '../../test-process/supervisor/test-database.js'
import { Refusal } from './refusal.js'
import type { ServeSettings } from './serve-settings.js'

const CLIENT = { name: 'an IntegreSQL client', onEnd: (): void => {}, failed: (): boolean => false }
/** How many times the pool's size may be returned but still connected, before the oldest is disconnected. */
export const CONNECTED_PER_PLACE = 4

export interface HandOut {
  readonly id: number
  readonly url: string
}

/** The test databases that clients hold for one template. Clients may return them, but need not. */
export class HandOuts {
  readonly #supervisor: Supervisor
  readonly #settings: ServeSettings
  /** Oldest first. */
  readonly #out = new Map<number, { readonly lease: TestDatabase; readonly since: number }>()
  /** Returned by a client that has not disconnected. Each is left to that client, and another takes its place. */
  readonly #stillConnected = new Set<TestDatabase>()
  /** Those that are out, and those on their way. */
  #places = 0
  /** An id is never used twice, so a late client cannot return somebody else's database. */
  #nextId = 0
  #prepared: Promise<unknown> = Promise.resolve()
  #closed = false

  constructor(supervisor: Supervisor, settings: ServeSettings) {
    this.#supervisor = supervisor
    this.#settings = settings
  }

  /** Makes the initial pool. */
  prepare(): void {
    const leases = Array.from({ length: this.#settings.initialPoolSize }, () => this.#supervisor.acquire())
    this.#prepared = Promise.allSettled(leases).then(() =>
      Promise.allSettled(leases.map(async lease => (await lease).release())),
    )
  }

  async next(): Promise<HandOut> {
    const { maxPoolSize, getTimeoutMs } = this.#settings
    await this.#prepared
    if (!(await poll(getTimeoutMs, () => this.#takePlace()))) {
      const remedy = 'Close their connections, or raise INTEGRESQL_TEST_MAX_POOL_SIZE.'
      throw new Refusal(
        503,
        `all ${maxPoolSize} test databases stayed in use for ${getTimeoutMs} ms. ${remedy}`,
      )
    }
    const lease = await this.#supervisor.acquire(CLIENT).catch(error => {
      this.#places--
      throw error
    })
    const id = this.#nextId++
    this.#out.set(id, { lease, since: now() })
    return { id, url: lease.url }
  }

  async takeBack(id: number): Promise<void> {
    if (id < 0 || id >= this.#nextId) throw new Refusal(404, 'test database not found')
    const lease = this.#out.get(id)?.lease
    if (!lease) return
    if (await poll(LEAVING_MS, () => isDeserted(lease))) return this.#end(id, false)
    if (!this.#out.delete(id)) return
    this.#places--
    this.#stillConnected.add(lease)
    for (const returned of this.#stillConnected) {
      const tooMany = this.#stillConnected.size > CONNECTED_PER_PLACE * this.#settings.maxPoolSize
      if (!tooMany && !(await isDeserted(returned))) continue
      this.#stillConnected.delete(returned)
      await returned.release({ failed: true })
    }
  }

  async close(): Promise<void> {
    this.#closed = true
    await this.#prepared
    await Promise.all([...this.#out.keys()].map(id => this.#end(id, true)))
  }

  async #takePlace(): Promise<boolean> {
    if (this.#closed) throw closed()
    if (this.#places >= this.#settings.maxPoolSize) await this.#reclaimOldest()
    if (this.#places >= this.#settings.maxPoolSize) return false
    this.#places++
    return true
  }

  async #reclaimOldest(): Promise<void> {
    for (const [id, { lease, since }] of this.#out) {
      if (now() - since < this.#settings.minimalLifetimeMs) return
      const deserted = await isDeserted(lease)
      // Another request may have made room meanwhile.
      if (this.#places < this.#settings.maxPoolSize) return
      if (deserted && this.#out.has(id)) return this.#end(id, true)
    }
  }

  /** Its client may yet come back to one that it `abandoned`, so that name is retired, as a failed test's is. */
  async #end(id: number, abandoned: boolean): Promise<void> {
    const lease = this.#out.get(id)?.lease
    if (!lease) return
    this.#out.delete(id)
    this.#places--
    await lease.release({ failed: abandoned })
  }
}

async function isDeserted(db: TestDatabase): Promise<boolean> {
  // A database that cannot be inspected is of no use to its client either.
  return !(await db.lease.isInUse().catch(() => false))
}

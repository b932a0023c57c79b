import type { Address } from '../config/address.js'
import type { DatabaseLease } from '../pool/database-lease.js'
import { closed } from '../pool/database-pool.js'
import { LEAVING_MS } from '../pool/lease-pool.js'
import type { Provider } from '../pool/provider.js'
import { now, poll } from '../support/time.js'
import { Refusal } from './refusal.js'
import type { ServeSettings } from './serve-settings.js'

export interface HandOut {
  readonly id: number
  readonly address: Address
}

/** The test databases that clients hold for one template. Clients may return them, but need not. */
export class HandOuts {
  readonly #provider: Provider
  readonly #settings: ServeSettings
  /** Oldest first. */
  readonly #out = new Map<number, { readonly lease: DatabaseLease; readonly since: number }>()
  /** Those that are out, and those on their way. */
  #places = 0
  /** An id is never used twice, so a late client cannot return somebody else's database. */
  #nextId = 0
  #prepared: Promise<unknown> = Promise.resolve()
  #closed = false

  constructor(provider: Provider, settings: ServeSettings) {
    this.#provider = provider
    this.#settings = settings
  }

  /** Makes the initial pool. */
  prepare(): void {
    const leases = Array.from({ length: this.#settings.initialPoolSize }, () =>
      this.#provider.lease(undefined),
    )
    this.#prepared = Promise.allSettled(leases).then(() =>
      Promise.allSettled(leases.map(async lease => (await lease).end({ failed: false, keep: false }))),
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
    const lease = await this.#provider.lease('an IntegreSQL client').catch(error => {
      this.#places--
      throw error
    })
    const id = this.#nextId++
    this.#out.set(id, { lease, since: now() })
    return { id, address: lease.address }
  }

  /** One that is still connected is left to its client, and reclaimed like any other. */
  async takeBack(id: number): Promise<void> {
    if (id < 0 || id >= this.#nextId) throw new Refusal(404, 'test database not found')
    const lease = this.#out.get(id)?.lease
    if (lease && (await poll(LEAVING_MS, () => isDeserted(lease)))) await this.#end(id, false)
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
    await lease.end({ failed: abandoned, keep: false })
  }
}

async function isDeserted(lease: DatabaseLease): Promise<boolean> {
  return !(await lease.isVisited().catch(() => false))
}

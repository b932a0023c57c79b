import { PgtestError } from '../errors.js'
import { DatabaseLease } from '../pool/database-lease.js'
import type { Holder, Lease } from '../pool/lease.js'
import { poll } from '../support/time.js'

/** A runner starts a new worker a moment before the keeper hears that the last one has ended. */
const LAST_GUEST_MS = 1000

/** Every lease that the keeper has granted and that has not ended, and who may use each. */
export class Leases {
  readonly #entries = new Map<number, { readonly lease: Lease; readonly owner: Holder }>()
  #lastId = 0

  get empty(): boolean {
    return this.#entries.size === 0
  }

  add(lease: Lease, owner: Holder): number {
    this.#entries.set(++this.#lastId, { lease, owner })
    return this.#lastId
  }

  has(id: number): boolean {
    return this.#entries.has(id)
  }

  get(id: number): Lease {
    const entry = this.#entries.get(id)
    if (!entry)
      throw new PgtestError('RELEASED', 'The lease has ended. Await every call before its test ends.')
    return entry.lease
  }

  /** For what only a database can do. */
  getDatabase(id: number): DatabaseLease {
    const lease = this.get(id)
    if (lease instanceof DatabaseLease) return lease
    throw new PgtestError('INVALID_CONFIG', 'A schema from newTestSchema cannot do this. Use a Supervisor.')
  }

  /** Takes it out of everybody's reach. The caller ends it. */
  remove(id: number): Lease {
    const lease = this.get(id)
    this.#entries.delete(id)
    return lease
  }

  idsOwnedBy(holder: Holder): number[] {
    return [...this.#entries].filter(([, { owner }]) => owner === holder).map(([id]) => id)
  }

  /** Lets a guest use the lease that has this database and password. Two guests would reset it under each other. */
  async attach(
    guest: Holder,
    database: string,
    password: string,
  ): Promise<[number, DatabaseLease] | undefined> {
    const [id, entry] = [...this.#entries].find(([, { lease }]) => lease.access.name === database) ?? []
    const lease = entry?.lease
    if (id === undefined || !(lease instanceof DatabaseLease)) return undefined
    const { login, gateway } = lease.access
    const { address } = lease.database
    const passwords = [
      login.password ?? '',
      address.password ?? '',
      gateway?.passwords.user,
      gateway?.passwords.admin,
    ]
    if (!passwords.includes(password)) return undefined
    const join = (): boolean =>
      [...lease.guests].every(({ pid }) => pid === guest.pid) && Boolean(lease.guests.add(guest))
    if (await poll(LAST_GUEST_MS, join)) return [id, lease]
    const [other] = lease.guests
    throw new PgtestError(
      'INVALID_CONFIG',
      `Process ${other?.pid} is already attached to ${database}, and two at once would reset it under each other. ` +
        'Run the files one at a time (workers: 1 in Playwright, fileParallelism: false in Vitest), or give each worker a database of its own.',
    )
  }
}

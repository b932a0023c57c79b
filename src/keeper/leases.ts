import { PgtestError } from '../errors.js'
import type { Guest } from '../shared/link/protocol.js'
import { poll } from '../shared/support/time.js'
import { DatabaseLease } from './pool/lease.js'
import type { Holder, Lease } from './pool/types.js'

/** A runner starts a new worker a moment before the keeper hears that the last one has ended. */
const LAST_GUEST_MS = 1000

/** The keeper's one record of its leases: all that it has granted, and that have not ended. */
export class Leases {
  readonly #leases = new Map<number, Lease>()
  readonly #children = new WeakSet<Holder>()
  #lastId = 0

  get empty(): boolean {
    return this.#leases.size === 0
  }

  /** Returns the id by which requests name it. */
  add(lease: Lease): number {
    const id = ++this.#lastId
    this.#leases.set(id, lease)
    lease.life.ended.then(() => this.#leases.delete(id))
    return id
  }

  /** The lease with this id, if the user holds it or has attached to it. */
  find(user: Holder, id: number): Lease | undefined {
    const lease = this.#leases.get(id)
    return lease && isUsedBy(lease, user) ? lease : undefined
  }

  /** Those that the user holds or has attached to. */
  of(user: Holder): Lease[] {
    return [...this.#leases.values()].filter(lease => isUsedBy(lease, user))
  }

  /**
   * Lets another process, the guest, use the lease that has this database and password. A second test runner is
   * refused, because each runner would reset the database during the tests of the other.
   */
  async attach(
    guest: Holder,
    database: string,
    password: string,
    { as, parent }: { as: Guest; parent: number },
  ): Promise<{ id: number; lease: DatabaseLease } | undefined> {
    const [id, lease] =
      [...this.#leases].find(([, { access, life }]) => access.name === database && life.state === 'held') ??
      []
    if (id === undefined || !(lease instanceof DatabaseLease)) return undefined
    const { login, gateway } = lease.access
    const admin = lease.database.config.server.location.address
    const passwords = [
      login.password ?? '',
      admin.password ?? '',
      gateway?.passwords.user,
      gateway?.passwords.admin,
    ]
    if (!passwords.includes(password)) return undefined
    if (as === 'child') this.#children.add(guest)
    // A runner's main process may load the files too, only to list their tests.
    const rival = (): Holder | undefined =>
      [...lease.guests].find(
        other => as === 'runner' && ![guest.pid, parent].includes(other.pid) && !this.#children.has(other),
      )
    if (await poll(LAST_GUEST_MS, () => !rival() && lease.guests.add(guest))) return { id, lease }
    throw new PgtestError(
      'INVALID_CONFIG',
      `Process ${rival()?.pid} is already attached to ${database}, and two at once would reset it under each other. ` +
        'Run the files one at a time (workers: 1 in Playwright, fileParallelism: false in Vitest), or give each worker a database of its own.',
    )
  }
}

function isUsedBy({ holder, guests }: Lease, user: Holder): boolean {
  return holder === user || guests?.has(user) === true
}

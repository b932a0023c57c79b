import { PgtestError } from '../errors.js'
import { DatabaseLease } from '../pool/lease.js'
import type { Holder, Lease } from '../pool/types.js'
import { poll } from '../support/time.js'
import type { Guest } from './protocol.js'

/** A runner starts a new worker a moment before the keeper hears that the last one has ended. */
const LAST_GUEST_MS = 1000

/** Every lease that the keeper has granted and that has not ended, so that another process can attach to one. */
export class Leases {
  readonly #leases = new Set<Lease>()
  readonly #children = new WeakSet<Holder>()

  get empty(): boolean {
    return this.#leases.size === 0
  }

  add(lease: Lease): void {
    this.#leases.add(lease)
    lease.ended.then(() => this.#leases.delete(lease))
  }

  /** Lets a guest use the lease that has this database and password. Two runners would reset it under each other. */
  async attach(
    guest: Holder,
    database: string,
    password: string,
    { as, parent }: { as: Guest; parent: number },
  ): Promise<DatabaseLease | undefined> {
    const lease = [...this.#leases].find(({ access, state }) => access.name === database && state === 'held')
    if (!(lease instanceof DatabaseLease)) return undefined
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
    if (await poll(LAST_GUEST_MS, () => !rival() && lease.guests.add(guest))) return lease
    throw new PgtestError(
      'INVALID_CONFIG',
      `Process ${rival()?.pid} is already attached to ${database}, and two at once would reset it under each other. ` +
        'Run the files one at a time (workers: 1 in Playwright, fileParallelism: false in Vitest), or give each worker a database of its own.',
    )
  }
}

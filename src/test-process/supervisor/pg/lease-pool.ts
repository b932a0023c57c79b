import { type Client, type ClientConfig, Pool, type PoolClient, type PoolConfig } from 'pg'
import { messageOf } from '../../../errors.js'
import { LEAVING_MS } from '../../../shared/server/visitors.js'
import { nextTick, poll } from '../../../shared/support/time.js'
import type { SharedTransaction } from '../rollback/shared-transaction.js'
import { LeaseClient, type LeaseGuard } from './lease-client.js'

const KEEPER_DEATH_MS = 20

export interface LeasePoolOptions {
  readonly config: ClientConfig
  /** Whether all its clients share one transaction, as under `rollback()`. */
  readonly shareTransaction?: boolean
  /** Why it may no longer be used, once that is so. */
  refusal(): Error | undefined
}

/** `db.pool`: a `pg.Pool` that ends with its lease, and not before. */
export class LeasePool extends Pool {
  readonly #guard: Guard
  readonly #transaction?: SharedTransaction
  readonly #checkedOut = new Set<PoolClient>()
  readonly #waiting = new Set<(error: Error) => void>()
  readonly #open = new Set<PoolClient>()

  constructor({ config, shareTransaction, refusal }: LeasePoolOptions) {
    const guard = new Guard(refusal)
    const sharing = shareTransaction
      ? (require('../rollback/index.js') as typeof import('../rollback/index.js'))
      : undefined
    const transaction =
      sharing &&
      new sharing.SharedTransaction(() =>
        sharing.openChannel(LeaseClient.create(config, new Guard(() => undefined))),
      )
    // biome-ignore lint/complexity/useArrowFunction: pg.Pool calls it with `new`
    const createClient = function (options: ClientConfig): Client {
      const own = { ...options, password: options.password }
      return sharing && transaction
        ? new sharing.SharedClient(own, transaction, guard)
        : LeaseClient.create(own, guard)
    }
    super({ ...config, idleTimeoutMillis: 0, Client: createClient as unknown as PoolConfig['Client'] })
    this.#guard = guard
    this.#transaction = transaction
    this.on('error', () => {})
    this.on('connect', client => this.#open.add(client)).on('remove', client => this.#open.delete(client))
    this.on('acquire', client => this.#checkedOut.add(client))
    this.on('release', (_error, client) => this.#checkedOut.delete(client))
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override connect(callback?: any): any {
    const connected = new Promise<PoolClient>((resolve, reject) => {
      const refusal = this.#guard.refusal()
      if (refusal) throw refusal
      this.#waiting.add(reject)
      withRealTicks(() =>
        super.connect((error, client) => {
          // If nobody waits any more, the lease has ended meanwhile.
          if (!this.#waiting.delete(reject)) client?.release(true)
          else if (client) resolve(client)
          else reject(error)
        }),
      )
    })
    if (!callback) return this.#guard.watch(connected)
    connected.then(
      client => callback(undefined, client, client.release),
      error => callback(error, undefined, () => {}),
    )
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override query(...args: any[]): any {
    const result: Promise<unknown> | undefined = Reflect.apply(super.query, this, args)
    return result && this.#guard.watch(result)
  }

  /** Harmless: libraries end the pool that they were given, but the lease decides when this one ends. */
  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override end(callback?: any): any {
    return callback ? void Promise.resolve().then(() => callback()) : Promise.resolve()
  }

  /** @internal Their temporary tables and settings go with them. */
  async closeIdleClients(): Promise<void> {
    while (this.idleCount > 0) {
      const client: PoolClient = await this.connect()
      await new Promise(removed => this.once('remove', removed) && client.release(true))
    }
  }

  /** @internal Makes the next test's clients look new, and ends a shared transaction. */
  async beforeReset({ commit = false } = {}): Promise<void> {
    await this.closeIdleClients()
    await this.#transaction?.end({ commit })
  }

  /** @internal Gives clients that are on their way back a moment to arrive. */
  async untilReturned(): Promise<void> {
    await poll(LEAVING_MS, () => this.#checkedOut.size + this.#waiting.size === 0)
  }

  /** @internal Call once `refusal` refuses. Returns the last query of each client that was not given back. */
  async revoke({ commit = false } = {}): Promise<string[]> {
    this.#guard.ignoreRejections()
    const leaks = [...this.#checkedOut].map(client => (client as unknown as LeaseClient).lastQuery)
    for (const reject of this.#waiting) reject(this.#guard.refusal() as Error)
    this.#waiting.clear()
    // A connection that fails as it closes is closed all the same.
    for (const client of this.#open) (client as unknown as Client).end().catch(() => {})
    await this.#transaction?.end({ commit })
    return leaks
  }
}

class Guard implements LeaseGuard {
  readonly #unsettled = new Set<Promise<unknown>>()

  constructor(readonly refusal: () => Error | undefined) {}

  watch<T>(promise: Promise<T>): Promise<T> {
    const watched = promise.catch(this.#explain).finally(() => this.#unsettled.delete(watched))
    this.#unsettled.add(watched)
    return watched
  }

  /** If the keeper dies, its gateway's sockets close a moment before or after its own. */
  readonly #explain = async (error: unknown): Promise<never> => {
    const disconnected = /^Connection terminated|ECONN(RESET|REFUSED)/.test(messageOf(error))
    throw (disconnected && (await poll(KEEPER_DEATH_MS, this.refusal))) || error
  }

  /** Whoever awaits these still gets the error. One that nobody awaits must not end the process. */
  ignoreRejections(): void {
    for (const promise of this.#unsettled) promise.catch(() => {})
  }
}

/** pg.Pool needs `process.nextTick`, which fake timers replace. */
function withRealTicks(work: () => void): void {
  const current = process.nextTick
  process.nextTick = nextTick
  try {
    work()
  } finally {
    process.nextTick = current
  }
}

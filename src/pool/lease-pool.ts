import { type ClientConfig, Pool, type PoolClient } from 'pg'
import type { Channel, ChannelSource } from '../client/rollback/channel.js'
import { PgtestError } from '../errors.js'
import { poll } from '../support/time.js'
import { LENDER, LeasedClient, type Lender, settle } from './leased-client.js'

/** How long a client that is on its way out is given, before it counts as leaked. */
export const LEAVING_MS = 500

/** `db.pool`: a `pg.Pool` for one lease, over connections that outlive it. */
export class LeasePool extends Pool {
  readonly #database: string
  readonly #clients = new Set<LeasedClient>()
  readonly #checkedOut = new Set<LeasedClient>()
  readonly #waiting = new Set<(error: Error) => void>()
  readonly #pending = new Set<Promise<unknown>>()
  #revoked = false

  constructor(config: ClientConfig, source: ChannelSource) {
    super({ ...config, idleTimeoutMillis: 0 })
    this.#database = config.database as string
    const lender: Lender = {
      open: () => source.open().then(channel => this.#unlessRevoked(channel)),
      released: () => this.#released(),
      pending: promise => this.#note(promise),
    }
    Object.assign(this, { Client: LeasedClient })
    Object.assign(this.options, { [LENDER]: lender })
    this.on('error', () => {})
    this.on('connect', client => this.#clients.add(client as unknown as LeasedClient))
    this.on('acquire', client => this.#checkedOut.add(client as unknown as LeasedClient))
    this.on('release', (_error, client) => this.#checkedOut.delete(client as unknown as LeasedClient))
    this.on('remove', client => this.#clients.delete(client as unknown as LeasedClient))
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override connect(callback?: any): any {
    const connected = new Promise<PoolClient>((resolve, reject) => {
      if (this.#revoked) throw this.#released()
      this.#waiting.add(reject)
      super.connect((error, client) => {
        this.#waiting.delete(reject)
        if (client) resolve(client)
        else reject(error)
      })
      // pg.Pool would do this on process.nextTick, which fake timers stop.
      if (this.idleCount > 0) (this as unknown as { _pulseQueue(): void })._pulseQueue()
    })
    if (!callback) return this.#note(connected)
    connected.then(
      client => callback(undefined, client, client.release),
      error => callback(error, undefined, () => {}),
    )
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override query(...args: any[]): any {
    const result = Reflect.apply(super.query, this, args)
    return result && this.#note(result)
  }

  /** Harmless: libraries end the pool that they were given, but the lease decides when this one ends. */
  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override end(callback?: any): any {
    return settle(Promise.resolve(), callback)
  }

  /** @internal Sends the idle clients back to be scrubbed. */
  async recallIdle(): Promise<void> {
    while (this.idleCount > 0) (await this.connect()).release(true)
  }

  /** @internal Ends all use. Returns the last query of each client that was not given back in time. */
  async revoke(graceMs: number): Promise<string[]> {
    await poll(graceMs, () => this.#checkedOut.size + this.#waiting.size === 0)
    this.#revoked = true
    const leaks = [...this.#checkedOut].map(client => client.lastQuery)
    for (const promise of this.#pending) promise.catch(() => {})
    for (const reject of this.#waiting) reject(this.#released())
    for (const client of this.#clients) client.end()
    return leaks
  }

  #unlessRevoked(channel: Channel): Channel {
    if (!this.#revoked) return channel
    channel.close()
    throw this.#released()
  }

  #note<T>(promise: Promise<T>): Promise<T> {
    if (this.#revoked) return promise
    const noted = promise.finally(() => this.#pending.delete(noted))
    this.#pending.add(noted)
    return noted
  }

  #released(): PgtestError {
    return released(this.#database)
  }
}

export function released(name: string): PgtestError {
  const message = `${name} has been released, or this client closed. Await every query before the test ends.`
  return new PgtestError('RELEASED', message)
}

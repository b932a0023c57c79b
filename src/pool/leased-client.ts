import type { EventEmitter } from 'node:events'
import {
  Client,
  type ClientConfig,
  Connection,
  type QueryConfig,
  type QueryResult,
  type Submittable,
} from 'pg'
import type { Channel, ChannelSource } from '../client/rollback/channel.js'
import type { PgtestError } from '../errors.js'
import { socketOf } from '../server/connect.js'

const utils: { prepareValue(value: unknown): unknown } = require('pg/lib/utils.js')

const FORWARDED_EVENTS = ['notice', 'notification', 'drain', 'error']

/** The key of a pool's options under which its clients find their lender. */
export const LENDER = Symbol('lender')

/** Stands in for the connection that pg would otherwise build, socket and all, for each client. */
const UNCONNECTED = new Connection()

type Callback<T> = (error: Error | null | undefined, result?: T) => void

/** What a pool lends to its clients. */
export interface Lender extends ChannelSource {
  released(): PgtestError
  /** Notes a promise that the lease's end may reject, with nobody left to hear it. */
  pending<T>(promise: Promise<T>): Promise<T>
}

/**
 * A `pg.Client` with no socket of its own. It talks through a warm connection, and when its lease ends it is
 * cut off from it: a test that keeps a client can never reach the next test's database.
 */
export class LeasedClient extends Client {
  readonly #lender: Lender
  /** By event, how to stop forwarding it. */
  readonly #forwarders = new Map<string, () => void>()
  #channel?: Channel
  #ownTypes = false

  /** `pg.Pool` calls this with its own options. */
  constructor(config: ClientConfig & { readonly [LENDER]: Lender }) {
    super({ ...config, password: config.password, connection: UNCONNECTED } as ClientConfig)
    this.#lender = config[LENDER]
  }

  get lastQuery(): string {
    return this.#channel?.lastQuery ?? ''
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override connect(callback?: any): any {
    const connected = this.#lender.open().then(channel => {
      this.#channel = channel
      const { processID, secretKey } = channel.client as unknown as Record<string, unknown>
      Object.assign(this, { processID, secretKey, _connected: true })
      for (const event of FORWARDED_EVENTS) if (this.listenerCount(event) > 0) this.#forward(event)
      const events: EventEmitter = this
      events.on('newListener', event => FORWARDED_EVENTS.includes(event) && this.#forward(event))
      return this
    })
    return settle(connected, callback)
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override query(query: any, values?: any, callback?: any): any {
    if (query === undefined || query === null) return super.query(query)
    if (typeof values === 'function') return this.query(query, undefined, values)
    if (typeof query.submit === 'function') return this.#submit(query, callback)
    const done = callback ?? query.callback
    const config: QueryConfig = typeof query === 'string' ? { text: query, values } : copyOf(query, values)
    if (this.#ownTypes) config.types ??= this
    const channel = this.#channel
    if (!channel) return settle(Promise.reject(this.#lender.released()), done)
    return settle(this.#lender.pending(send(channel, config)), done)
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override end(callback?: any): any {
    const channel = this.#channel
    this.#channel = undefined
    Object.assign(this, { _ending: true })
    for (const stop of this.#forwarders.values()) stop()
    channel?.close()
    return settle(
      Promise.resolve().then(() => void (channel && this.emit('end'))),
      callback,
    )
  }

  // biome-ignore lint/suspicious/noExplicitAny: pg declares it as a property
  override setTypeParser = (...args: any[]): void => {
    this.#ownTypes = true
    Reflect.apply(Client.prototype.setTypeParser, this, args)
  }

  override getTransactionStatus(): ReturnType<Client['getTransactionStatus']> {
    return this.#channel?.status() ?? null
  }

  // The warm connection holds the process open exactly while it is awaited.
  ref(): void {}
  unref(): void {}

  #submit(query: Submittable & { callback?: unknown }, callback: unknown): Submittable {
    query.callback ??= callback
    const sent = this.#channel?.submit(query) ?? Promise.reject(this.#lender.released())
    sent.catch(error => Reflect.apply(Reflect.get(query, 'handleError'), query, [error, this.connection]))
    return query
  }

  #forward(event: string): void {
    if (this.#forwarders.has(event) || !this.#channel) return
    const forward = (...args: unknown[]): void => {
      if (event === 'error') Object.assign(this, { _queryable: false })
      // With no listener, an error event would end the process.
      if (this.listenerCount(event) > 0) this.emit(event, ...args)
    }
    const warm: EventEmitter = this.#channel.client
    warm.on(event, forward)
    this.#forwarders.set(event, () => warm.off(event, forward))
    if (event === 'notification') socketOf(this.#channel.client).ref()
  }
}

/** pg serialises values halfway through sending. If one throws there, pg before 8.22 leaves the connection hung. */
async function send(channel: Channel, query: QueryConfig): Promise<QueryResult> {
  if (Array.isArray(query.values)) for (const value of query.values) utils.prepareValue(value)
  return channel.query(query)
}

/** SQL template tags keep `text` and `values` on a prototype, where a spread would miss them. */
function copyOf(query: QueryConfig, values: unknown[] | undefined): QueryConfig {
  const { name, text } = query
  return { ...query, name, text, values: values ?? query.values, callback: undefined } as QueryConfig
}

/** pg's convention: the promise, unless there is a callback. */
export function settle<T>(promise: Promise<T>, callback: Callback<T> | undefined): Promise<T> | undefined {
  if (!callback) return promise
  promise.then(
    result => callback(null, result),
    error => callback(error),
  )
  return undefined
}

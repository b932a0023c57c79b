import type { EventEmitter } from 'node:events'
import { Client, type ClientConfig, type QueryConfig, type QueryResult, type Submittable } from 'pg'
import { PgtestError } from '../../../errors.js'
import { type LeaseGuard, refuse } from '../pg/lease-client.js'
import { unsendableValueIn } from '../pg/unsendable-value.js'
import type { Channel } from './channel.js'
import type { SharedTransaction } from './shared-transaction.js'

const utils: { prepareValue(value: unknown): unknown } = require('pg/lib/utils.js')

const FORWARDED_EVENTS = ['notice', 'notification', 'drain', 'error']

type Callback<T> = (error: Error | null | undefined, result?: T) => void

/** A `pg.Client` with no connection of its own. Its queries take turns in the test's one transaction. */
export class SharedClient extends Client {
  readonly #transaction: SharedTransaction
  readonly #guard: LeaseGuard
  /** By event, how to stop forwarding it. */
  readonly #forwarders = new Map<string, () => void>()
  #channel?: Channel
  #ownTypes = false

  constructor(config: ClientConfig, transaction: SharedTransaction, guard: LeaseGuard) {
    super(config)
    this.#transaction = transaction
    this.#guard = guard
  }

  get lastQuery(): string {
    return this.#channel?.client.lastQuery ?? ''
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override connect(callback?: any): any {
    const connected = this.#transaction.open().then(channel => {
      this.#channel = channel
      const { processID, secretKey } = channel.client as unknown as Record<string, unknown>
      Object.assign(this, { processID, secretKey })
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
    const channel = this.#channel
    const refusal = this.#guard.refusal() ?? unsendableValueIn([query, values])
    if (refusal || !channel)
      return refuse(
        refusal ?? new PgtestError('RELEASED', 'This client has been closed.'),
        [query, callback],
        this,
      )
    if (typeof query.submit === 'function') return this.#submit(channel, query, callback)
    const config: QueryConfig = typeof query === 'string' ? { text: query, values } : copyOf(query, values)
    if (this.#ownTypes) config.types ??= this
    return settle(this.#guard.watch(send(channel, config)), callback ?? query.callback)
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override end(callback?: any): any {
    const channel = this.#channel
    this.#channel = undefined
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

  // The real connection holds the process open exactly while it is awaited.
  ref(): void {}
  unref(): void {}

  #submit(channel: Channel, query: Submittable & { callback?: unknown }, callback: unknown): Submittable {
    query.callback ??= callback
    channel.submit(query).catch(error => refuse(error, [query], this))
    return query
  }

  #forward(event: string): void {
    if (this.#forwarders.has(event) || !this.#channel) return
    // With no listener, an error event would end the process.
    const forward = (...args: unknown[]): unknown =>
      this.listenerCount(event) > 0 && this.emit(event, ...args)
    const real: EventEmitter = this.#channel.client
    real.on(event, forward)
    this.#forwarders.set(event, () => real.off(event, forward))
  }
}

/** pg serialises values halfway through sending. If one throws there, the shared connection would be left hung. */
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
function settle<T>(promise: Promise<T>, callback: Callback<T> | undefined): Promise<T> | undefined {
  if (!callback) return promise
  promise.then(result => callback(null, result), callback)
  return undefined
}

import { EventEmitter } from 'node:events'
import { Client, type ClientConfig } from 'pg'
import { withoutPgVariables } from '../../../shared/support/without-pg-variables.js'
import { unsendableValueIn } from './unsendable-value.js'

/** What a pool's clients ask of their lease. */
export interface LeaseGuard {
  /** Why nothing more may be sent, once that is so. */
  refusal(): Error | undefined
  /** Notes a promise that the lease's end may reject, with nobody left to hear it. */
  watch<T>(promise: Promise<T>): Promise<T>
}

/** pg has these methods, but its types lack them. */
const { ref, unref } = Client.prototype as unknown as Record<'ref' | 'unref', (this: Client) => void>

/** A `pg.Client` that refuses queries after its lease, and holds the process open only while it is awaited. */
export class LeaseClient extends Client {
  lastQuery = ''
  readonly #guard: LeaseGuard
  #ending = false

  private constructor(config: ClientConfig, guard: LeaseGuard) {
    super(config)
    this.#guard = guard
    const rest = (): unknown => this.#ending || this.listenerCount('notification') > 0 || unref.call(this)
    this.on('connect', rest).on('drain', rest)
    EventEmitter.prototype.on.call(this, 'newListener', event => event === 'notification' && ref.call(this))
    // Without a listener, a lost connection would end the process. Its queries reject all the same.
    this.on('error', () => {})
  }

  static create(config: ClientConfig, guard: LeaseGuard): LeaseClient {
    return withoutPgVariables(() => new LeaseClient(config, guard))
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override query(...args: any[]): any {
    const [query] = args
    const refusal = this.#guard.refusal() ?? unsendableValueIn(args)
    if (refusal) return refuse(refusal, args, this)
    const result = Reflect.apply(super.query, this, args)
    this.lastQuery = String(query.cursor?.text ?? query.text ?? query)
    if (!this.#ending) ref.call(this)
    return result && result !== query ? this.#guard.watch(result) : result
  }

  // biome-ignore lint/suspicious/noExplicitAny: one body for pg's overloads
  override end(callback?: any): any {
    this.#ending = true
    ref.call(this)
    return super.end(callback)
  }

  // pg.Pool calls these as it lends a client and takes it back.
  ref(): void {}
  unref(): void {}
}

/** Fails a query in whichever way it was asked: as a stream or cursor, with a callback, or for a promise. */
// biome-ignore lint/suspicious/noExplicitAny: pg's overloads
export function refuse(error: Error, args: any[], client: Client): unknown {
  const [query] = args
  const callback = args.find(arg => typeof arg === 'function') ?? query?.callback
  const submittable = typeof query?.submit === 'function'
  if (!submittable && !callback) return Promise.reject(error)
  if (submittable) query.callback ??= callback
  Promise.resolve().then(() => (submittable ? query.handleError(error, client.connection) : callback(error)))
  return submittable ? query : undefined
}

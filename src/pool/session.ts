import type { Client, QueryConfig, QueryResult, Submittable } from 'pg'
import type { Address } from '../config/address.js'
import { flushCounters } from '../reset/detect/counters.js'
import { effectsOf, type SessionEffects } from '../reset/session-effects.js'
import { connect, disconnect, socketOf } from '../server/connect.js'
import { literal } from '../server/sql.js'
import { within } from '../support/time.js'

const SCRUB_MS = 10_000

// DISCARD ALL, spelt out so that it can share a round trip, and without DISCARD PLANS, which no test can see.
const DISCARD = `
  SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL;
  CLOSE ALL; DEALLOCATE ALL; UNLISTEN *; DISCARD TEMP; DISCARD SEQUENCES`

/** A connection that tests use, one after another. It holds the process open only while it is awaited. */
export class Session {
  readonly client: Client
  lastQuery = ''
  /** Whether it may have written with the statistics counters off. */
  uncounted = false
  status: 'I' | 'T' | 'E' = 'I'
  #alive = true
  #marked = false
  #unanswered = 0
  #drained: Promise<void> | undefined

  private constructor(client: Client) {
    this.client = client
    // Under rollback() every client of a pool listens to this one.
    client.setMaxListeners(0).on('error', () => (this.#alive = false))
    client.connection.prependListener('readyForQuery', ({ status }) => (this.status = status))
  }

  static async open(address: Address): Promise<Session> {
    return new Session(await connect(address))
  }

  get alive(): boolean {
    return this.#alive
  }

  get pid(): number {
    return (this.client as unknown as { processID: number }).processID
  }

  query(query: QueryConfig): Promise<QueryResult> {
    this.#observe(query.text, query.values)
    return this.#awaiting(this.client.query(query))
  }

  async submit(query: Submittable): Promise<void> {
    const { text, values } = (Reflect.get(query, 'cursor') ?? query) as Partial<QueryConfig>
    this.#observe(text, values)
    this.client.query(query)
    await this.#awaiting(this.#drain())
  }

  /** Makes it look like a new connection and publishes its counts. False if that is beyond us. */
  async scrub(version: number, schema: SessionEffects): Promise<boolean> {
    if (!this.#alive || this.#unanswered > 0 || this.#marked || schema.opaque) return false
    try {
      // After an error pg calls back before it has heard whether a transaction is open.
      if (this.#drained) await within(SCRUB_MS, 'a connection', this.#drained)
      const residue = schema.settings.map(name => `pg_catalog.current_setting(${literal(name)}, true) = ''`)
      const script = `${this.status === 'I' ? '' : 'ROLLBACK;'} ${DISCARD};
        SELECT pg_catalog.pg_advisory_unlock_all(), ${flushCounters(version)};
        SELECT WHERE ${[...residue, 'false'].join(' OR ')}`
      const results = await within(SCRUB_MS, 'a connection', this.#awaiting(this.client.query(script)))
      // pg would take its named statements to be still prepared.
      Object.assign(this.client.connection, { parsedStatements: {} })
      this.lastQuery = ''
      return (results as unknown as QueryResult[]).at(-1)?.rowCount === 0
    } catch {
      return false
    }
  }

  close(): Promise<void> {
    this.#alive = false
    return disconnect(this.client)
  }

  #observe(text: unknown, values?: unknown[]): void {
    this.lastQuery = String(text ?? '')
    const effects = effectsOf(this.lastQuery)
    this.#marked ||= effects.opaque || effects.settings.length > 0
    this.uncounted ||= effects.uncounted || (effects.opaque && /track_counts/i.test(String(values)))
  }

  async #awaiting<T>(answer: Promise<T>): Promise<T> {
    this.#drain()
    this.#unanswered++
    try {
      return await answer
    } finally {
      this.#unanswered--
    }
  }

  #drain(): Promise<void> {
    this.#drained ??= new Promise(resolve => {
      const socket = socketOf(this.client).ref()
      const done = (): void => {
        this.client.off('drain', done)
        socket.off('close', done)
        this.#drained = undefined
        // A test that listens for notifications may be waiting for one.
        if (this.#alive && this.client.listenerCount('notification') === 0) socket.unref()
        resolve()
      }
      this.client.on('drain', done)
      socket.on('close', done)
      if (socket.destroyed) Promise.resolve().then(done)
    })
    return this.#drained
  }
}

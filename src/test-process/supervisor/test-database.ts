import type { ClientConfig, Pool, QueryConfig, QueryResult, QueryResultRow } from 'pg'
import { configOf, envOf, urlOf } from '../../shared/config/address.js'
import type { ClientLease } from './client-lease.js'

/** A state of a database that `reset()` returns to. */
export interface Checkpoint {
  /** Forgets this checkpoint and any later one, and resets to the one before. A second call does nothing. */
  release(): Promise<void>
  [Symbol.asyncDispose](): Promise<void>
}

/** One test's own database. Nothing that another test has done or is doing shows in it. */
export class TestDatabase {
  readonly name: string
  readonly #lease: ClientLease

  /** @internal */
  constructor(lease: ClientLease) {
    this.name = lease.database as string
    this.#lease = lease
  }

  /** For any driver. Close what you open with it before the test ends. */
  get url(): string {
    return urlOf(this.#lease.addresses.user)
  }

  /** The same database as the connection's user. It differs from `url` only when `role` is set. */
  get adminUrl(): string {
    return urlOf(this.#lease.addresses.admin)
  }

  /** The database on the server itself, past any gateway. Its clients make resets slower, and may be disconnected by one. */
  get directUrl(): string {
    return urlOf(this.#lease.addresses.direct)
  }

  /** For `new pg.Client` or `new pg.Pool`. */
  get config(): ClientConfig {
    return configOf(this.#lease.addresses.user)
  }

  /** `DATABASE_URL` and the `PG*` variables, for a child process. */
  get env(): Record<string, string> {
    return envOf(this.#lease.addresses.user)
  }

  /** A `pg.Pool` that needs no closing. `end()` is harmless; after release every use rejects. */
  get pool(): Pool {
    return this.#lease.pool
  }

  // biome-ignore lint/suspicious/noExplicitAny: rows are as loosely typed as pg's own
  readonly query = <Row extends QueryResultRow = any>(
    text: string | QueryConfig,
    values?: unknown[],
  ): Promise<QueryResult<Row>> => this.pool.query<Row>(text, values)

  /** Resets the database now, to the last checkpoint if it has one. Idle clients of the gateway do not notice. */
  async reset(): Promise<void> {
    await this.#lease.reset()
    this.#lease.afterReset?.()
  }

  /** From now on, `reset()` returns to the present state. Checkpoints nest, and end with the lease. */
  async checkpoint(): Promise<Checkpoint> {
    const lease = this.#lease
    const id = await lease.checkpoint()
    const release = (): Promise<void> => lease.releaseCheckpoint(id)
    return { release, [Symbol.asyncDispose]: release }
  }

  /** Keeps this database for inspection, whatever the outcome. Once awaited, it survives even a crash. */
  keep(): Promise<void> {
    return this.#lease.keep()
  }

  /** Ends the lease. A second call does nothing. */
  release({ failed }: { failed?: boolean } = {}): Promise<void> {
    return this.#lease.release(failed)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release()
  }

  /** @internal For the runners' entry points, where one lease serves many tests. */
  get lease(): ClientLease {
    return this.#lease
  }
}

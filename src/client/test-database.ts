import type { ClientConfig, Pool, QueryConfig, QueryResult, QueryResultRow } from 'pg'
import { configOf, envOf, urlOf } from '../config/address.js'
import type { Lease } from '../pool/lease.js'
import type { Tenancy } from '../tenancy.js'

/** One test's own database. Nothing that another test has done or is doing shows in it. */
export class TestDatabase {
  readonly name: string
  readonly #lease: Lease
  readonly #tenancy: Tenancy

  /** @internal */
  constructor(lease: Lease, tenancy: Tenancy) {
    this.name = lease.name
    this.#lease = lease
    this.#tenancy = tenancy
  }

  /** For any driver. Close what you open with it before the test ends. */
  get url(): string {
    return urlOf(this.#lease.address)
  }

  /** The same database as the connection's user. It differs from `url` only when `role` is set. */
  get adminUrl(): string {
    return urlOf(this.#lease.adminAddress)
  }

  /** For `new pg.Client` or `new pg.Pool`. */
  get config(): ClientConfig {
    return configOf(this.#lease.address)
  }

  /** `DATABASE_URL` and the `PG*` variables, for a child process. */
  get env(): Record<string, string> {
    return envOf(this.#lease.address)
  }

  /** Already connected, and the quickest way in. `end()` is harmless; after release every use rejects. */
  get pool(): Pool {
    return this.#lease.pool
  }

  // biome-ignore lint/suspicious/noExplicitAny: rows are as loosely typed as pg's own
  readonly query = <Row extends QueryResultRow = any>(
    text: string | QueryConfig,
    values?: unknown[],
  ): Promise<QueryResult<Row>> => this.pool.query<Row>(text, values)

  /**
   * Resets the database now, keeping its name and other clients' idle connections. If the test changed the
   * schema, it is rebuilt under the same name instead, and clients reconnect.
   */
  reset(): Promise<void> {
    return this.#tenancy.reset()
  }

  /** Keeps this database for inspection, whatever the outcome. Once awaited, it survives even a crash. */
  keep(): Promise<void> {
    return this.#tenancy.keep()
  }

  /** Ends the lease. A second call does nothing. */
  release({ failed }: { failed?: boolean } = {}): Promise<void> {
    return this.#tenancy.end(failed)
  }

  /** @internal Whether a client other than `pool` is connected. */
  isVisited(): Promise<boolean> {
    return this.#lease.isVisited?.() ?? Promise.resolve(false)
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release()
  }
}

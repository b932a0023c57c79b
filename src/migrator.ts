import type { ClientConfig, QueryResult, QueryResultRow } from 'pg'

/** The database to migrate. It is empty, but for the work of earlier migrators in the list. */
export interface MigrationTarget {
  readonly url: string
  /** The same database as the connection's user, for what `role` may not do. */
  readonly adminUrl: string
  readonly config: ClientConfig
  /** For a child process: `DATABASE_URL`, the `PG*` variables, and those of the Supervisor's `env` option. */
  readonly env: Readonly<Record<string, string>>
  /** Runs on one connection, which is this migrator's alone and is closed after it. */
  // biome-ignore lint/suspicious/noExplicitAny: rows are as loosely typed as pg's own
  query<Row extends QueryResultRow = any>(text: string, values?: unknown[]): Promise<QueryResult<Row>>
}

export interface Migrator {
  /** Same hash, same template: it must change whenever `migrate` would give another result. */
  hash(): string | Promise<string>
  migrate(target: MigrationTarget): Promise<void>
}

import type { ClientConfig } from 'pg'
import type { Migrator } from '../../migrator.js'
import type { EnvFunction } from './env-option.js'

export const OTHER_DATABASES = ['warn', 'refuse', 'allow'] as const

export type OtherDatabasesPolicy = (typeof OTHER_DATABASES)[number]

export interface ConnectionOptions {
  host?: string
  port?: number
  user?: string
  password?: string
  database?: string
  ssl?: ClientConfig['ssl']
}

export interface RoleOptions {
  name: string
  password?: string
  /** Words of `CREATE ROLE`, such as `'CREATEDB BYPASSRLS'`. Used only when the role is created. */
  attributes?: string | readonly string[]
}

export interface PostgresOptions {
  /** The major version, such as 16. Default: any. */
  version?: number
  /** As `CREATE EXTENSION` names them, such as `'vector'`. Your migrations still create them. */
  extensions?: readonly string[]
}

/** The options that say where tests run and what they start from. */
export interface Options {
  /** Builds the template. A list is applied in order. Default: none, so databases are empty. */
  migrator?: Migrator | readonly Migrator[]
  /** Keep a failed test's database untouched, and say how to connect to it. Default: false. */
  keepFailed?: boolean
  /** The server. A function is called once. Default: the `PGTEST_*` variables, else the embedded server. */
  connection?:
    | string
    | ConnectionOptions
    | (() => string | ConnectionOptions | Promise<string | ConnectionOptions>)
  /** What the tests need of the server. The embedded one runs a PostgreSQL that fits, and your own is checked. */
  postgres?: PostgresOptions | string
  /** Owns the databases, and runs migrations and tests. Created if missing. Default: the connection's user. */
  role?: RoleOptions
  /** Most databases held at once. Default: from the cores and the server's `max_connections`. */
  max?: number
  /** Longest wait for a free database; time spent migrating does not count. Default: 30,000. */
  acquireTimeoutMs?: number
  /** What to do when a test leaves connections open. Default: `'warn'`. */
  leaks?: 'warn' | 'fail' | 'ignore'
  /** Whether `url`, `adminUrl`, `config` and `env` name the gateway. Default: only on the embedded server. */
  gateway?: boolean
  /** `false` gives every new client of the gateway a new server process. Default: true. */
  warmBackends?: boolean
  /** An ICU locale, such as `'en-US'`, for the template and its clones. Default: the server's. */
  locale?: string
  /** How long after its build a new run may use a template. Default: until the date changes. */
  templateMaxAgeMs?: number
  /**
   * The variables by which the application and its tools find a database. Migration commands, global clients and
   * `pgtest exec` all get them. Default: `db.env`, which is `DATABASE_URL` and the `PG*` variables.
   *
   * @example
   * env: db => ({ ...db.env, DB_HOST: db.env.PGHOST, DB_PORT: db.env.PGPORT, DB_NAME: db.name })
   */
  env?: EnvFunction
  /**
   * What happens when a migration, or a test with a global client, connects to a database that is not ours. That
   * includes their worker threads and Node child processes.
   * - `'warn'` (the default): a warning, and the connection goes ahead.
   * - `'refuse'`: the connection fails before any statement is sent, and so does the migration or the test.
   * - `'allow'`: nothing.
   */
  otherDatabases?: OtherDatabasesPolicy
}

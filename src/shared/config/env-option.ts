import type { ClientConfig } from 'pg'
import { PgtestError } from '../../errors.js'
import { type Address, configOf, envOf, urlOf } from './address.js'

/** The ways to reach a database, under the names that a `TestDatabase` has for them. */
export interface DatabaseAddresses {
  readonly name: string
  readonly url: string
  readonly adminUrl: string
  readonly directUrl: string
  readonly config: ClientConfig
  readonly env: Record<string, string>
}

/** The variables by which an application and its tools find `db`. */
export type EnvFunction<Database = DatabaseAddresses> = (
  db: Database,
) => Readonly<Record<string, string | number | undefined>>

export const ENV_EXAMPLE = 'db => ({ REPORTS_URL: db.url })'

/** Stands for a template in its own hash, from which the real template takes its name. */
export const MADE_UP_ADDRESS: Address = {
  host: 'host.invalid',
  port: 5432,
  user: 'user',
  password: 'password',
  database: 'database',
  query: {},
  driver: {},
}

/** For a database that has no gateway, as a template has none. */
export function directAddresses(address: Address, adminAddress = address): DatabaseAddresses {
  const url = urlOf(address)
  const [config, env] = [configOf(address), envOf(address)]
  return { name: address.database, url, adminUrl: urlOf(adminAddress), directUrl: url, config, env }
}

/** The variables that point an application at `db`. */
export function variablesOf<Database extends DatabaseAddresses>(
  db: Database,
  env: EnvFunction<Database> | undefined,
): Record<string, string> {
  if (!env) return db.env
  const given = env(db)
  const entries = typeof given === 'object' ? Object.entries(given ?? {}) : []
  const unusable = entries.find(([, value]) => typeof value !== 'string' && typeof value !== 'number')
  if (entries.length > 0 && !unusable) {
    return Object.fromEntries(entries.map(([name, value]) => [name, String(value)]))
  }
  throw new PgtestError(
    'INVALID_CONFIG',
    unusable
      ? `The env option gave ${unusable[0]} a value that is neither a string nor a number.`
      : `The env option must return the variables, and not a promise, as in ${ENV_EXAMPLE}.`,
  )
}

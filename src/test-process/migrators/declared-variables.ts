// An application declares its variables once, in the `env` option. Migrators find them in `target.env`.

import type { Migrator } from '../../migrator.js'
import type { Address } from '../../shared/config/address.js'
import {
  directAddresses,
  type EnvFunction,
  MADE_UP_ADDRESS,
  variablesOf,
} from '../../shared/config/env-option.js'

/** Each entry point has its own copy of this module. */
const READS_VARIABLES = Symbol.for('pgtest-supervisor.reads-variables')

export interface Declared {
  /** The Supervisor's option. */
  readonly env?: EnvFunction
  /** The option of the runner's function that started this migration. */
  readonly clientEnv?: EnvFunction
}

/** `target.env` for the database at `address`. */
export function targetVariables(
  { env, clientEnv }: Declared,
  address: Address,
  admin: Address,
): Record<string, string> {
  const db = directAddresses(address, admin)
  if (env) return { ...db.env, ...variablesOf(db, env) }
  // A runner's option was written for tests, and may give DATABASE_URL a login that the migrations have yet to create.
  return clientEnv ? { ...variablesOf(db, clientEnv), ...db.env } : db.env
}

/** Marks a migrator whose result may depend on any variable. */
export function readingVariables(migrator: Migrator): Migrator {
  return Object.defineProperty(migrator, READS_VARIABLES, { value: true })
}

/** What the Supervisor's option adds to a migrator's hash. */
export function describeDeclared(migrator: Migrator, env: EnvFunction | undefined): string {
  if (!env || !(READS_VARIABLES in migrator)) return ''
  return JSON.stringify(ownEntries(variablesOf(directAddresses(MADE_UP_ADDRESS), env)))
}

/** An option that spreads `process.env` would otherwise give each of a runner's workers its own template. */
export function ownEntries(variables: Readonly<Record<string, string | undefined>>): unknown[] {
  return Object.entries(variables)
    .filter(([name, value]) => value !== process.env[name])
    .sort()
}

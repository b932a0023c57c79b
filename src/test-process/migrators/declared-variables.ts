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
  // What an option has only copied from `process.env` is inherited anyway, and must stay open to being redirected.
  const given = (option: EnvFunction): Record<string, string> =>
    Object.fromEntries(Object.entries(variablesOf(db, option)).filter(isNotInherited))
  if (env) return { ...db.env, ...given(env) }
  // A runner's option was written for tests, and may give DATABASE_URL a login that the migrations have yet to create.
  return clientEnv ? { ...given(clientEnv), ...db.env } : db.env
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

/** The entries to hash. All those of an option that spreads `process.env` would give each of a runner's workers its own template. */
export function ownEntries(variables: Readonly<Record<string, string | undefined>>): unknown[] {
  const entries = Object.entries(variables)
  const spreadsEnvironment = entries.some(
    ([name, value]) => /^path$/i.test(name) && value === process.env[name],
  )
  return (spreadsEnvironment ? entries.filter(isNotInherited) : entries).sort()
}

function isNotInherited([name, value]: [string, string | undefined]): boolean {
  return value !== process.env[name]
}

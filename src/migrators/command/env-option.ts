import { type Address, configOf, envOf, urlOf } from '../../config/address.js'
import { PgtestError } from '../../errors.js'
import type { MigrationTarget } from '../../migrator.js'

export type Variables = Readonly<Record<string, string | undefined>>
type Target = Omit<MigrationTarget, 'query'>
export type EnvOption = (target: Target) => Readonly<Record<string, string | number | undefined>>

/** Stands for the template in the hash, from which the real template takes its name. */
const MADE_UP: Address = {
  host: 'host.invalid',
  port: 5432,
  user: 'user',
  password: 'password',
  database: 'database',
  query: {},
  driver: {},
}

/** What `commandMigrator`'s `env` option gives for a target. */
export function variablesFrom(option: EnvOption | undefined, target: Target): Variables {
  const given: unknown = option ? option(target) : {}
  if (typeof given !== 'object' || given === null || Array.isArray(given) || 'then' in given) {
    throw invalid('must return an object of variables, such as target => ({ GOOSE_DBSTRING: target.url })')
  }
  const entries = Object.entries(given).map(([name, value]) => {
    if (value === undefined) return [name, value]
    if (typeof value === 'string' || typeof value === 'number') return [name, String(value)]
    throw invalid(`gave ${name} a value that is not a string, a number or undefined`)
  })
  return Object.fromEntries(entries)
}

/** A value that changes with the option's source, and with whatever it takes from the code around it. */
export function describeEnv(option: EnvOption | undefined): unknown {
  if (!option) return null
  const url = urlOf(MADE_UP)
  const variables = variablesFrom(option, {
    url,
    adminUrl: url,
    config: configOf(MADE_UP),
    env: envOf(MADE_UP),
  })
  // An option that spreads process.env would otherwise give each of a runner's workers its own template.
  const own = Object.entries(variables).filter(([name, value]) => value !== process.env[name])
  return [String(option), own.sort()]
}

function invalid(problem: string): PgtestError {
  return new PgtestError('INVALID_MIGRATIONS', `commandMigrator(): env ${problem}.`)
}

import { PgtestError } from '../../../errors.js'
import type { MigrationTarget } from '../../../migrator.js'
import { directAddresses, MADE_UP_ADDRESS } from '../../../shared/config/env-option.js'
import { ownEntries } from '../declared-variables.js'

export type Variables = Readonly<Record<string, string | undefined>>
type Target = Omit<MigrationTarget, 'query'>
export type EnvOption = (target: Target) => Readonly<Record<string, string | number | undefined>>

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
  return [String(option), ownEntries(variablesFrom(option, directAddresses(MADE_UP_ADDRESS)))]
}

function invalid(problem: string): PgtestError {
  return new PgtestError('INVALID_MIGRATIONS', `commandMigrator(): env ${problem}.`)
}

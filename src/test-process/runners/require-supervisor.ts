import { PgtestError } from '../../errors.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'

/** Where a global client's database comes from: a Supervisor, or else `attachDatabase()`, awaited or not. */
export type DatabaseSource = Supervisor | TestDatabase | Promise<TestDatabase>

/** @internal It does not use `instanceof`, because a runner may have loaded this package twice. */
export function isSupervisor(given: unknown): given is Supervisor {
  return typeof (given as Supervisor | undefined)?.finishFile === 'function'
}

/** @internal */
export function requireSupervisor(given: unknown, caller: string, otherwise = ''): void {
  if (isSupervisor(given)) return
  const message = `${caller}() takes a Supervisor, as in ${caller}(new Supervisor({ migrator }))${otherwise}.`
  throw new PgtestError('INVALID_CONFIG', message)
}

/** @internal */
export function requireSource(given: DatabaseSource, caller: string): void {
  const { lease, then } = (given ?? {}) as Partial<TestDatabase & Promise<unknown>>
  if (!lease && !then) requireSupervisor(given, caller, ', or the result of attachDatabase()')
}

import { hostname } from 'node:os'
import type { Migrator } from '../../migrator.js'
import { digest } from '../../shared/support/ids.js'

/** Each entry point has its own copy of this module. */
const ORIGIN = Symbol.for('pgtest-supervisor.origin')

/** Marks a migrator with all that its hash covers, except the contents of its files. */
export function withOrigin(origin: () => unknown, migrator: Migrator): Migrator {
  return Object.defineProperty(migrator, ORIGIN, { value: origin })
}

/** The same for each edit of one checkout's migrations. Undefined if a migrator is the user's own. */
export function familyOf(migrators: readonly Migrator[]): string | undefined {
  const origins = migrators.map(migrator => Reflect.get(migrator, ORIGIN)?.())
  return origins.length === 0 || origins.includes(undefined) ? undefined : digest([hostname(), origins], 12)
}

import { PgtestError } from '../../errors.js'
import type { Migrator } from '../../migrator.js'

interface CloneOf extends Migrator {
  readonly sourceDatabase: string
}

/**
 * Starts the template from an existing database on the same server, which is only ever read. When the source
 * changes, the next run takes a new copy. In a list of migrators it comes first.
 */
export function cloneOf(database: string): Migrator {
  if (typeof database !== 'string' || database === '') {
    throw new PgtestError('INVALID_CONFIG', 'cloneOf takes the name of a database on the same server.')
  }
  const migrator: CloneOf = { sourceDatabase: database, hash: () => database, migrate: async () => {} }
  return migrator
}

/** The database that these migrators start from, if any. */
export function sourceOf(migrators: readonly Migrator[]): string | undefined {
  const [first, ...rest] = migrators as Partial<CloneOf>[]
  if (rest.some(migrator => migrator.sourceDatabase !== undefined)) {
    throw new PgtestError('INVALID_CONFIG', 'cloneOf must be the first migrator in the list.')
  }
  return first?.sourceDatabase
}

import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Pool } from 'pg'
import type { Migrator } from '../../../migrator.js'
import { Problems } from '../../../shared/config/problems.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import { blame } from './blame.js'
import { confinedConfig } from './confined-config.js'
import { libraryMigrator } from './library-migrator.js'
import { loadLibrary } from './load-module.js'
import { withPool } from './with-pool.js'

interface Drizzle {
  drizzle(config: { client: Pool }): unknown
  migrate(db: unknown, config: object): Promise<void>
}

/**
 * Runs the folder that drizzle-kit writes through Drizzle's own `migrate`, which fills its journal table.
 *
 * @example
 * const migrator = drizzleMigrator('drizzle')
 */
export function drizzleMigrator(
  folder: string | URL,
  options: { migrationsTable?: string; migrationsSchema?: string } = {},
): Migrator {
  const problems = new Problems()
  // Drizzle would ignore any other option. Its own config also names the folder, where the first argument wins.
  const known = ['migrationsTable', 'migrationsSchema', 'migrationsFolder']
  problems.object(options, 'The second argument of drizzleMigrator()', known)
  problems.throwIfAny()
  return libraryMigrator('drizzleMigrator', folder, options, async (migrationsFolder, target) => {
    const { drizzle } = await loadLibrary<Drizzle>('drizzle-orm/node-postgres')
    const { migrate } = await loadLibrary<Drizzle>('drizzle-orm/node-postgres/migrator')
    const schema = leasedSchemaOf(target.config)
    const config = { ...options, ...(schema && { migrationsSchema: schema }), migrationsFolder }
    await withPool(await confinedConfig(target.config), client => migrate(drizzle({ client }), config)).catch(
      error => {
        const files = typeof error?.query === 'string' ? filesHolding(error.query, migrationsFolder) : []
        throw files.length > 0 ? blame(files.join(' or '), error) : error
      },
    )
  })
}

/** Drizzle's error has the statement, but not its file. */
function filesHolding(statement: string, folder: string): string[] {
  const holds = (path: string): boolean =>
    readFileSync(path, 'utf8').split('--> statement-breakpoint').includes(statement)
  return readdirSync(folder)
    .filter(name => name.endsWith('.sql'))
    .map(name => join(folder, name))
    .filter(holds)
}

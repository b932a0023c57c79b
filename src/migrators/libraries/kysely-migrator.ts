import { readdirSync } from 'node:fs'
import { join, parse } from 'node:path'
import { messageOf, PgtestError } from '../../errors.js'
import type { Migrator } from '../../migrator.js'
import { leasedSchemaOf } from '../guards/leased-schema.js'
import { libraryMigrator } from './library-migrator.js'
import { loadLibrary, loadModule, SCRIPT } from './load-module.js'
import { withPool } from './with-pool.js'

interface Outcome {
  error?: unknown
  results?: { migrationName: string; status: string }[]
}

interface Kysely {
  Kysely: new (config: object) => unknown
  PostgresDialect: new (config: object) => unknown
  Migrator: new (props: object) => { migrateToLatest(): Promise<Outcome> }
}

/**
 * Runs Kysely's `migrateToLatest()` on a folder. `options` are those of its `Migrator`, and `plugins`.
 *
 * @example
 * const migrator = kyselyMigrator('migrations', { plugins: [new CamelCasePlugin()] })
 */
export function kyselyMigrator(folder: string | URL, options: object = {}): Migrator {
  return libraryMigrator('kyselyMigrator', folder, options, async (path, target) => {
    const kysely = await loadLibrary<Kysely>('kysely')
    // From 0.29 it has an entry point of its own.
    const { Migrator } = kysely.Migrator ? kysely : await loadLibrary<Kysely>('kysely/migration')
    const { plugins, ...props } = options as { plugins?: unknown }
    const schema = leasedSchemaOf(target.config)
    // Unless it is told the schema, Kysely takes a journal in any schema for its own.
    const journal = schema && { migrationTableSchema: schema }
    await withPool(target.config, async pool => {
      const db = new kysely.Kysely({ dialect: new kysely.PostgresDialect({ pool }), plugins })
      const provider = { getMigrations: () => loadMigrations(path) }
      const { error, results } = await new Migrator({ provider, ...props, ...journal, db }).migrateToLatest()
      if (error === undefined) return
      const name = results?.find(({ status }) => status === 'Error')?.migrationName
      const what = name ? `The migration ${name}` : `The migrations in ${path}`
      throw new PgtestError('MIGRATION_FAILED', `${what} failed: ${messageOf(error)}`, error)
    })
  })
}

/** Kysely's own provider can load either ESM or CommonJS, depending on how Kysely itself was loaded. */
async function loadMigrations(folder: string): Promise<Record<string, unknown>> {
  type Exports = { up?: unknown; default?: Exports }
  const migrations: Record<string, unknown> = {}
  for (const file of readdirSync(folder).filter(name => SCRIPT.test(name))) {
    const exports = await loadModule<Exports>(join(folder, file))
    const migration = [exports.default, exports].find(one => typeof one?.up === 'function')
    if (migration) migrations[parse(file).name] = migration
  }
  if (Object.keys(migrations).length > 0) return migrations
  throw new Error('no file there exports an up() function. Name the folder that holds the migrations.')
}

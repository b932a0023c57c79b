import { readdirSync } from 'node:fs'
import { join, parse } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../../errors.js'
import type { Migrator } from '../../../migrator.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import { blame } from './blame.js'
import { libraryMigrator, selectedBy } from './library-migrator.js'
import { loadLibrary, loadMigration, SCRIPT } from './load-module.js'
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
 * Runs Kysely's `migrateToLatest()` on a folder or glob. `options` are those of its `Migrator`, and `plugins`.
 *
 * @example
 * const migrator = kyselyMigrator('migrations', { plugins: [new CamelCasePlugin()] })
 */
export function kyselyMigrator(files: string | URL, options: object = {}): Migrator {
  return libraryMigrator('kyselyMigrator', files, options, async (path, target) => {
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
      if (name) throw blame(name, error)
      if (codeOf(error) === 'MIGRATION_FAILED') throw error
      throw new PgtestError(
        'MIGRATION_FAILED',
        `The migrations in ${path} failed: ${messageOf(error)}`,
        error,
      )
    })
  })
}

/** Kysely's own provider can load either ESM or CommonJS, depending on how Kysely itself was loaded. */
async function loadMigrations(path: string): Promise<Record<string, unknown>> {
  type Exports = { up?: unknown; default?: Exports }
  const migrations: Record<string, unknown> = {}
  const folders = new Map<string, string>()
  const files = selectedBy(path) ?? readdirSync(path).map(name => join(path, name))
  for (const file of files.filter(name => SCRIPT.test(name))) {
    const exports = await loadMigration<Exports>(file)
    const migration = [exports.default, exports].find(one => typeof one?.up === 'function')
    const { name, dir } = parse(file)
    if (!migration) continue
    // Within one folder, Kysely too lets a compiled file stand for its source.
    if ((folders.get(name) ?? dir) !== dir)
      throw new Error(`${folders.get(name)} and ${dir} both hold ${name}.`)
    folders.set(name, dir)
    migrations[name] = migration
  }
  if (Object.keys(migrations).length > 0) return migrations
  throw new Error('no file there exports an up() function. Name the folder that holds the migrations.')
}

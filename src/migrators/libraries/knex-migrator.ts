import { PgtestError } from '../../errors.js'
import type { Migrator } from '../../migrator.js'
import { leasedSchemaOf } from '../guards/leased-schema.js'
import { libraryMigrator, without } from './library-migrator.js'
import { loadLibrary } from './load-module.js'

interface Knex {
  knex(config: object): {
    migrate: { latest(): Promise<[batch: number, names: string[]]> }
    destroy(): Promise<void>
  }
}

/**
 * Runs `knex.migrate.latest()` on a folder. `config` is Knex's own, as in a knexfile; its connection is ignored.
 *
 * @example
 * const migrator = knexMigrator('migrations', { migrations: { tableName: 'journal' } })
 */
export function knexMigrator(folder: string | URL, config: object = {}): Migrator {
  return libraryMigrator('knexMigrator', folder, config, async (directory, target) => {
    const { knex } = await loadLibrary<Knex>('knex')
    const schema = leasedSchemaOf(target.config)
    const given = (config as { migrations?: { migrationSource?: unknown } }).migrations
    const migrations = { ...given, ...(schema && { schemaName: schema }) }
    const db = knex({
      ...without(config, 'connectionPool'),
      ...(schema && { searchPath: [schema] }),
      client: 'pg',
      connection: { ...target.config },
      // Given a directory too, Knex would ignore the source.
      migrations: migrations.migrationSource ? migrations : { ...migrations, directory },
    })
    try {
      const [, names] = await db.migrate.latest()
      if (names.length > 0) return
      const message = `Knex found no migration to run in ${directory}. Name the folder that holds the migrations.`
      throw new PgtestError('INVALID_MIGRATIONS', message)
    } finally {
      await db.destroy()
    }
  })
}

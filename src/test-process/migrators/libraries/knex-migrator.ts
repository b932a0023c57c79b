import { dirname, join } from 'node:path'
import { PgtestError } from '../../../errors.js'
import type { Migrator } from '../../../migrator.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import { blameLoading, blamingUp } from './blame.js'
import { libraryMigrator, selectedBy, without } from './library-migrator.js'
import { loadLibrary } from './load-module.js'

/** Knex's own source describes a migration so. A source of the user's may give anything. */
interface Migration {
  readonly directory?: string
  readonly file?: string
}

interface MigrationSource {
  getMigrations(extensions: readonly string[]): Promise<Migration[]>
  getMigrationName(migration: Migration): string
  getMigration(migration: Migration): Promise<{ up(): unknown; down: unknown; config?: unknown }>
}

type Knex = (config: object) => {
  migrate: {
    readonly config: { readonly migrationSource: MigrationSource }
    latest(config: object): Promise<[batch: number, names: string[]]>
  }
  destroy(): Promise<void>
}

/**
 * Runs `knex.migrate.latest()` on a folder or glob. `config` is Knex's own, as in a knexfile; its connection is ignored.
 *
 * @example
 * const migrator = knexMigrator('migrations', { migrations: { tableName: 'journal' } })
 */
export function knexMigrator(files: string | URL, config: object = {}): Migrator {
  return libraryMigrator('knexMigrator', files, config, async (path, target) => {
    const library = await loadLibrary<Knex & { knex?: Knex }>('knex')
    // Before 0.95, the module is the function, and has no export of that name.
    const knex = library.knex ?? library
    const selected = selectedBy(path)
    const directory = selected ? [...new Set(selected.map(dirname))] : path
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
      const migrationSource = narrowed(
        db.migrate.config.migrationSource,
        migrations.migrationSource ? undefined : selected,
      )
      const [, names] = await db.migrate.latest({ migrationSource })
      if (names.length > 0) return
      const message = `Knex found no migration to run in ${path}. Name the folder that holds the migrations.`
      throw new PgtestError('INVALID_MIGRATIONS', message)
    } finally {
      await db.destroy()
    }
  })
}

/** The same source, with only the `selected` files, and with errors that name the migration. */
function narrowed(source: MigrationSource, selected: readonly string[] | undefined): MigrationSource {
  const isSelected = ({ directory = '', file = '' }: Migration): unknown =>
    selected?.includes(join(directory, file))
  return {
    async getMigrations(extensions) {
      const all = await source.getMigrations(extensions)
      return selected ? all.filter(isSelected) : all
    },
    getMigrationName: migration => source.getMigrationName(migration),
    async getMigration(migration) {
      const name = source.getMigrationName(migration)
      try {
        const content = await source.getMigration(migration)
        // Knex itself names one that has no such method.
        if (typeof content.up !== 'function') return content
        return { up: blamingUp(name, content), down: content.down, config: content.config }
      } catch (error) {
        throw blameLoading(name, error)
      }
    },
  }
}

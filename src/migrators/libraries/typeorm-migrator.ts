import pg from 'pg'
import { PgtestError } from '../../errors.js'
import type { Migrator } from '../../migrator.js'
import { matchFiles } from '../files/match-files.js'
import { leasedSchemaOf } from '../guards/leased-schema.js'
import { confinedConfig } from './confined-config.js'
import { libraryMigrator, without } from './library-migrator.js'
import { loadLibrary, loadModule, SCRIPT } from './load-module.js'

const CONNECTION_OPTIONS = ['url', 'host', 'port', 'username', 'password', 'database', 'ssl', 'replication']

interface TypeOrm {
  DataSource: new (
    options: object,
  ) => {
    readonly isInitialized: boolean
    initialize(): Promise<unknown>
    runMigrations(): Promise<unknown>
    destroy(): Promise<void>
  }
}

/**
 * Runs the TypeORM migrations in a folder or glob. `options` are those of a `DataSource`; its connection is
 * ignored. If `options.migrations` lists classes, those run, and the files are only hashed.
 *
 * @example
 * const migrator = typeormMigrator('src/migrations', { migrationsTableName: 'journal' })
 */
export function typeormMigrator(files: string | URL, options: object = {}): Migrator {
  return libraryMigrator('typeormMigrator', files, options, async (path, target) => {
    const { DataSource } = await loadLibrary<TypeOrm>('typeorm')
    const listed = Object.values((options as { migrations?: object }).migrations ?? [])
    const classes = listed.filter(isMigration)
    const schema = leasedSchemaOf(target.config)
    const source = new DataSource({
      ...without(options, ...CONNECTION_OPTIONS),
      type: 'postgres',
      driver: pg,
      extra: await confinedConfig(target.config),
      ...(schema && { schema }),
      migrations: classes.length > 0 && classes.length === listed.length ? classes : await loadClasses(path),
      // Either would change the schema before the migrations have run.
      synchronize: false,
      dropSchema: false,
    })
    try {
      await source.initialize()
      await source.runMigrations()
    } finally {
      if (source.isInitialized) await source.destroy()
    }
  })
}

/** TypeORM would take a path for a glob, and say nothing when it matches no migration. */
async function loadClasses(glob: string): Promise<unknown[]> {
  const classes = new Set<unknown>()
  for (const { path } of matchFiles([glob], glob).filter(file => SCRIPT.test(file.path))) {
    const exports = await loadModule<object>(path)
    for (const one of [exports, ...Object.values(exports)].filter(isMigration)) classes.add(one)
  }
  if (classes.size > 0) return [...classes]
  const message = `No file in ${glob} exports a class with an up() method. Name the folder that holds the migrations.`
  throw new PgtestError('INVALID_MIGRATIONS', message)
}

function isMigration(value: unknown): boolean {
  return typeof value === 'function' && typeof value.prototype?.up === 'function'
}

import pg from 'pg'
import { PgtestError } from '../../../errors.js'
import type { MigrationTarget, Migrator } from '../../../migrator.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import type { NamedFile } from '../files/digest-files.js'
import { expand, matchFiles } from '../files/match-files.js'
import { findPath } from '../files/paths.js'
import { blamingUp } from './blame.js'
import { confinedConfig } from './confined-config.js'
import { isFolder, libraryMigrator, without } from './library-migrator.js'
import { loadLibrary, loadMigration, SCRIPT } from './load-module.js'

const CONNECTION_OPTIONS = ['url', 'host', 'port', 'username', 'password', 'database', 'ssl', 'replication']

interface TypeOrm {
  DataSource: new (
    options: object,
  ) => {
    readonly isInitialized: boolean
    readonly migrations: { up(): unknown }[]
    initialize(): Promise<unknown>
    runMigrations(): Promise<unknown>
    destroy(): Promise<void>
  }
}

/**
 * Runs the TypeORM migrations in a folder or glob. `options` are those of a `DataSource`; its connection is
 * ignored. If `options.migrations` lists classes, or globs that match files in that folder, it decides what runs.
 *
 * @example
 * const migrator = typeormMigrator('src/migrations', { migrationsTableName: 'journal' })
 */
export function typeormMigrator(files: string | URL, options: object = {}): Migrator {
  const listed = Object.values((options as { migrations?: object } | null)?.migrations ?? [])
  const globs = listed.filter(entry => typeof entry === 'string').map(findPath)
  const classes = listed.filter(isMigration)

  const migrate = async (path: string, target: MigrationTarget): Promise<void> => {
    const { DataSource } = await loadLibrary<TypeOrm>('typeorm')
    const chosen = chosenBy(globs, path)
    const optionDecides = chosen.length > 0 || (classes.length > 0 && classes.length === listed.length)
    const fileOf = await loadClasses(optionDecides ? chosen : matchFiles([path], path))
    const migrations = [...new Set([...(optionDecides ? classes : []), ...fileOf.keys()])]
    if (migrations.length === 0) throw noMigrations(chosen.length > 0 ? globs.join(', ') : path)
    const schema = leasedSchemaOf(target.config)
    const source = new DataSource({
      ...without(options, ...CONNECTION_OPTIONS),
      type: 'postgres',
      driver: pg,
      extra: await confinedConfig(target.config),
      ...(schema && { schema }),
      migrations,
      // Either would change the schema before the migrations have run.
      synchronize: false,
      dropSchema: false,
    })
    try {
      await source.initialize()
      for (const migration of source.migrations) {
        migration.up = blamingUp(fileOf.get(migration.constructor) ?? migration.constructor.name, migration)
      }
      await source.runMigrations()
    } finally {
      if (source.isInitialized) await source.destroy()
    }
  }
  return libraryMigrator('typeormMigrator', files, options, migrate, path => chosenBy(globs, path))
}

/** What the option's globs match. If none of that is in the folder, they are for another copy, such as a compiled one. */
function chosenBy(globs: readonly string[], path: string): NamedFile[] {
  if (!isFolder(path)) return []
  const matched = globs.flatMap(glob => expand(glob, path).paths).sort()
  const inFolder = matched.length > 0 ? expand(path, path).paths : []
  return matched.some(file => inFolder.includes(file)) ? matchFiles(matched, path) : []
}

/** The classes, each with its file. TypeORM would take a path for a glob, and say nothing when it matches none. */
async function loadClasses(files: readonly NamedFile[]): Promise<Map<unknown, string>> {
  const fileOf = new Map<unknown, string>()
  for (const { path } of files.filter(file => SCRIPT.test(file.path))) {
    const exports = await loadMigration<object>(path)
    for (const one of [exports, ...Object.values(exports)].filter(isMigration)) fileOf.set(one, path)
  }
  return fileOf
}

function noMigrations(place: string): PgtestError {
  const message = `No file in ${place} exports a class with an up() method. Name the folder that holds the migrations.`
  return new PgtestError('INVALID_MIGRATIONS', message)
}

function isMigration(value: unknown): boolean {
  return typeof value === 'function' && typeof value.prototype?.up === 'function'
}

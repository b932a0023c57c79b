// Finds migrations on disk, and the migrator of ours that can run them without the project's own command.
import { existsSync } from 'node:fs'
import { OF_TESTS, type Project, SOURCE, textOf } from '../project/project.js'
import { settingsIn } from '../project/syntax.js'
import { configsOf } from './tools.js'

/** A call of `sqlMigrations`, or of a migrator from `pgtest-supervisor/migrators`. */
export interface FolderMigrator {
  readonly name: string
  readonly path: string
  readonly options?: Readonly<Record<string, unknown>>
}

const SQL = /\.(p|pg)?sql$/i
/** Where migrations are, the surest first: Drizzle's folder, one that is named so, one of numbered files, a whole schema. */
const PLACES = [
  /^.+(?=\/meta\/_journal\.json$)/,
  /^([^/]+\/)*?([\w-]*migrations?|migrate)(?=\/.*\d.*\.((p|pg)?sql|[cm]?[jt]s)$)/i,
  /^(?!.*seed).+(?=\/V?\d[^/]*\.sql$)/i,
  /^(.+\/)?(schema|structure|init)\.sql$/i,
]
const OTHER_SYSTEM = /mysql|maria|sqlite|mssql|oracle|clickhouse|mongo/i
const OTHER_DIALECT =
  /\bAUTO_?INCREMENT\b|\bENGINE\s*=\s*\w|\bIDENTIFIED (BY|WITH)\b|CREATE TABLE (IF NOT EXISTS )?`/i

/** A project may have several of these packages, so its migrations must also look like that package's. */
const LIBRARIES = [
  { package: 'typeorm', sign: /queryRunner/i, name: 'typeormMigrator' },
  { package: 'node-pg-migrate', sign: /\bpgm\b|^--\s*up migration/im, name: 'nodePgMigrator' },
  { package: 'kysely', sign: /kysely|\.execute\(/i, name: 'kyselyMigrator' },
  // These have a command and no migrator of ours. They are listed so that Knex is not taken for them.
  { package: 'db-migrate', sign: /\.runSql\(|\b_meta\b/ },
  { package: '@adonisjs/lucid', sign: /\bBaseSchema\b/ },
  { package: '@mikro-orm/migrations', sign: /\.addSql\(/ },
  { package: 'knex', sign: /\bknex\b|\.schema\b|\.raw\(/i, name: 'knexMigrator' },
]

/** The folders of migrations for PostgreSQL, or else a file with the whole schema. */
export function findFolders(project: Project): string[] {
  const files = project
    .files(/./)
    .filter(file => !OF_TESTS.test(file) && !OTHER_SYSTEM.test(file) && !/(^|\/)examples?\//.test(file))
  const isForPostgres = (path: string): boolean =>
    !filesAt(project, path).some(
      file => SQL.test(file) && OTHER_DIALECT.test(textOf(file).replace(/--.*/g, '')),
    )
  const found = PLACES.map(place => [...new Set(files.flatMap(file => place.exec(file)?.[0] ?? []))])
  return found.map(paths => paths.filter(isForPostgres)).find(paths => paths.length > 0) ?? []
}

/** The SQL and the code in a folder, or the file itself. */
export function filesAt(project: Project, path: string): string[] {
  return project.filesAt(path).filter(file => SQL.test(file) || SOURCE.test(file))
}

/** It is undefined if the migrations are code for a library that we have no migrator for. */
export function migratorFor(project: Project, path: string): FolderMigrator | undefined {
  const files = filesAt(project, path)
  const hasCode = files.some(file => SOURCE.test(file) && /\d/.test(file.slice(path.length)))
  const texts = files.map(textOf)
  const name = LIBRARIES.filter(library => project.uses(library.package))
    .map(library => ({ ...library, count: texts.filter(text => library.sign.test(text)).length }))
    .sort((a, b) => b.count - a.count)
    .find(({ count }) => count > 0)?.name

  if (name && (hasCode || name === 'nodePgMigrator')) {
    // A library would load a test that lies among the migrations as one of them.
    const [spec] = files.filter(file => /\.(spec|test)\.\w+$/.test(file))
    const glob = spec && `${path}/!(*.spec|*.test|*.d).${spec.split('.').at(-1)}`
    return { name, path: glob ?? path, options: journalOptions(project, name) }
  }
  if (hasCode) return undefined
  const isDrizzle =
    existsSync(`${path}/meta/_journal.json`) && project.uses('drizzle-orm') && project.uses('pg')
  return isDrizzle
    ? { name: 'drizzleMigrator', path, options: journalOptions(project, 'drizzleMigrator') }
    : { name: 'sqlMigrations', path }
}

/** An application that migrates when it starts looks for its journal, so that must have the name in the tool's settings. */
function journalOptions(project: Project, migrator: string): FolderMigrator['options'] {
  const setting = (tool: string, key: string): string | undefined =>
    configsOf(project, tool).flatMap(file => settingsIn(file, key))[0]
  const defined = (options: Record<string, unknown>): FolderMigrator['options'] => {
    const entries = Object.entries(options).filter(([, value]) => value !== undefined)
    return entries.length > 0 ? Object.fromEntries(entries) : undefined
  }
  if (migrator === 'knexMigrator')
    return defined({
      migrations: defined({
        tableName: setting('knex', 'tableName'),
        schemaName: setting('knex', 'schemaName'),
      }),
    })
  if (migrator === 'typeormMigrator')
    return defined({ migrationsTableName: setting('typeorm', 'migrationsTableName') })
  return migrator === 'drizzleMigrator'
    ? defined({ migrationsTable: setting('drizzle-kit', 'table') })
    : undefined
}

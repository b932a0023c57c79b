import { existsSync } from 'node:fs'
import { findScript } from './migrate-script.js'
import { type Project, SOURCE, textOf } from './project.js'
import type { Variables } from './variables.js'

/** A call of one of our migrators. */
export interface Migrations {
  readonly migrator: string
  readonly path: string
  /** For `commandMigrator`. */
  readonly command?: readonly string[]
  /** The SQL and the code at `path`. */
  readonly files: readonly string[]
  /** Why it must not be run. */
  readonly doubt?: string
}

/** A project may have several of these packages, so its migrations must also look like that package's. */
const LIBRARIES = [
  { name: 'typeorm', sign: /queryRunner/i, migrator: 'typeormMigrator' },
  { name: 'node-pg-migrate', sign: /\bpgm\b|^--\s*up migration/im, migrator: 'nodePgMigrator' },
  { name: 'kysely', sign: /kysely|\.execute\(/i, migrator: 'kyselyMigrator' },
  { name: 'db-migrate', sign: /\.runSql\(|\b_meta\b/, migrator: 'commandMigrator' },
  { name: 'knex', sign: /\bknex\b|\.schema\b|\.raw\(/i, migrator: 'knexMigrator' },
]
const SQL = /\.(p|pg)?sql$/i
/** Where migrations are, the surest first: Drizzle's folder, one that is named so, one of numbered files, a whole schema. */
const PLACES = [
  /^.+(?=\/meta\/_journal\.json$)/,
  /^([^/]+\/)*?([\w-]*migrations?|migrate)(?=\/.*\d.*\.((p|pg)?sql|[cm]?[jt]s)$)/i,
  /^.+(?=\/V?\d[^/]*\.sql$)/i,
  /^(.+\/)?(schema|structure|init)\.sql$/i,
]
const OF_TESTS = /(^|\/)(_*tests?|spec|e2e|fixtures|examples?)(?![a-z])|\.(test|spec)\./i

export function findMigrations(project: Project, variables: Variables): Migrations | undefined {
  const script = findScript(project, variables)
  const [path, ...others] = findPaths(project)
  if (path === undefined && script) {
    project.todo.push(
      "Only a script for migrating was found. Name all that it reads in the migrator's files.",
    )
    return { ...script, migrator: 'commandMigrator', path: script.files[0] ?? 'package.json' }
  }
  if (path === undefined) return leave(project, 'No migrations were found, so each database starts empty.')
  if (others.length > 0)
    return leave(project, `There are migrations in ${[path, ...others].join(' and in ')}.`)

  const files = [...project.files(SQL), ...project.files(SOURCE)].filter(file =>
    `${file}/`.startsWith(`${path}/`),
  )
  const hasCode = files.some(file => SOURCE.test(file) && /\d/.test(file.slice(path.length)))
  const library = libraryOf(project, files)
  if (library?.name === 'db-migrate') {
    const [doubt] = project
      .files(/^(database\.json|\.db-migraterc)$/)
      .map(file => `${file} may outrank the URL`)
    const command = ['db-migrate', 'up', '--migrations-dir', path]
    return { migrator: library.migrator, path, files, command, doubt }
  }
  if (library && (hasCode || library.name === 'node-pg-migrate'))
    return { migrator: library.migrator, path, files }
  if (!hasCode) {
    const isDrizzle =
      existsSync(`${path}/meta/_journal.json`) && project.uses('drizzle-orm') && project.uses('pg')
    return { migrator: isDrizzle ? 'drizzleMigrator' : 'sqlMigrations', path, files }
  }
  if (script) return { ...script, migrator: 'commandMigrator', path, files }
  return leave(project, `No known library, and no "migrate" script, runs the code in ${path}.`)
}

function leave(project: Project, finding: string): undefined {
  project.todo.push(`${finding} If the tests expect tables, give the Supervisor a migrator.`)
}

function findPaths(project: Project): string[] {
  const files = project.files(/./).filter(file => !OF_TESTS.test(file))
  const found = PLACES.map(place => new Set(files.flatMap(file => place.exec(file)?.[0] ?? [])))
  return [...(found.find(paths => paths.size > 0) ?? [])]
}

function libraryOf(project: Project, files: readonly string[]): (typeof LIBRARIES)[number] | undefined {
  const texts = files.map(textOf)
  return LIBRARIES.filter(({ name }) => project.uses(name))
    .map(library => ({ ...library, count: texts.filter(text => library.sign.test(text)).length }))
    .sort((a, b) => b.count - a.count)
    .find(({ count }) => count > 0)
}

import { PgtestError } from '../../errors.js'
import type { MigrationTarget, Migrator } from '../../migrator.js'
import { digestFiles } from './files/digest-files.js'
import { findPath, toPath } from './files/paths.js'
import { planMigrations, type Step } from './layouts/plan-migrations.js'
import { withOrigin } from './origin.js'
import { readSqlOptions, type SqlMigrationsOptions, type SqlOptions } from './sql-options.js'

/** Templates outlive upgrades of this package: raise the number when the same files would give another result. */
const HASH_PREAMBLE = 'sqlMigrations 1'

type Paths = string | URL | readonly (string | URL)[]

/**
 * Runs a folder of SQL migrations, one file such as a `pg_dump`, or a list of folders and files in the order
 * given. It recognises numbered files and the layouts of golang-migrate, Prisma, Drizzle, Flyway, dbmate, goose
 * and node-pg-migrate. Down migrations never run, and no tool's journal table is written.
 *
 * @example
 * const migrator = sqlMigrations('db/migrations')
 */
export function sqlMigrations(paths: Paths): Migrator
/**
 * Runs SQL migrations, with text to replace in each file or session settings to start each file with. `before` and
 * `from` run a part of them, so that a test can put old rows in between.
 *
 * @example
 * const migrator = sqlMigrations('db', { replace: { ':APP_ROLE': 'visitor' }, settings: { search_path: 'app' } })
 * @example
 * const db = await new Supervisor({ migrator: sqlMigrations('db', { before: '3' }) }).acquire(t)
 * await sqlMigrations('db', { from: '3' }).migrate(db)
 */
export function sqlMigrations(paths: Paths, options: SqlMigrationsOptions | undefined): Migrator
export function sqlMigrations(paths: Paths, given?: SqlMigrationsOptions): Migrator {
  const absolute = [paths].flat().map(path => findPath(toPath(path, 'The argument of sqlMigrations()')))
  if (absolute.length === 0) {
    throw new PgtestError(
      'INVALID_MIGRATIONS',
      'The list given to sqlMigrations() is empty. Name a folder or file.',
    )
  }
  const options = readSqlOptions(given)
  const { replace, settings, range } = options
  // A part of the migrations is no edit of the whole, so its template must not displace the whole one's.
  const bounds = Object.entries(range).filter(([, name]) => name !== undefined)
  const origin = (): unknown => [absolute, [...replace], [...settings], ...bounds]
  return withOrigin(origin, {
    async hash(): Promise<string> {
      return hashOf(planMigrations(absolute, range), options)
    },
    async migrate(target: MigrationTarget): Promise<void> {
      // Every test process hashes, but only one migrates, so the rest need not load pg or the splitter.
      const { runSteps } = require('./sql/run-steps.js') as typeof import('./sql/run-steps.js')
      await runSteps(planMigrations(absolute, range), options, target.config)
    },
  })
}

function hashOf(steps: readonly Step[], { replace, settings }: SqlOptions): string {
  const isPlain = steps.length === 1 && replace.size === 0 && settings.size === 0
  const details = [steps.map(step => step.files.length), [...replace].sort(), [...settings]]
  return digestFiles(
    steps.flatMap(step => step.files),
    isPlain ? HASH_PREAMBLE : `${HASH_PREAMBLE} ${JSON.stringify(details)}`,
  )
}

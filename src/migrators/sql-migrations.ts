import { resolve } from 'node:path'
import type { MigrationTarget, Migrator } from '../migrator.js'
import { digestFiles } from './files/digest-files.js'
import { toPath } from './files/to-path.js'
import { findMigrations } from './layouts/find-migrations.js'

/** Templates outlive upgrades of this package: raise the number when the same files would give another result. */
const HASH_PREAMBLE = 'sqlMigrations 1'

/**
 * Runs a folder of SQL migrations, or one file such as a `pg_dump`. It recognises numbered files and the
 * layouts of golang-migrate, Prisma, Drizzle, Flyway, dbmate, goose and node-pg-migrate. Down migrations never
 * run, and no tool's journal table is written.
 *
 * @example
 * const migrator = sqlMigrations('db/migrations')
 */
export function sqlMigrations(path: string | URL): Migrator {
  const absolute = resolve(toPath(path, 'The argument of sqlMigrations()'))
  return {
    async hash(): Promise<string> {
      return digestFiles(findMigrations(absolute), HASH_PREAMBLE)
    },
    async migrate(target: MigrationTarget): Promise<void> {
      const files = findMigrations(absolute)
      // Every test process hashes, but only one migrates, so the rest need not load the splitter.
      const { ScriptRunner } = require('./sql/script-runner.js') as typeof import('./sql/script-runner.js')
      const runner = new ScriptRunner(target.config)
      try {
        await runner.connect()
        for (const file of files) await runner.run(file.path)
      } finally {
        await runner.end()
      }
    },
  }
}

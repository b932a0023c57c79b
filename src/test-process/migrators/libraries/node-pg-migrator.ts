import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import type { Migrator } from '../../../migrator.js'
import { applyRedirection, redirection } from '../../../shared/config/redirect.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import { libraryMigrator, selectedBy, without } from './library-migrator.js'
import { findLibrary } from './load-module.js'

/**
 * Runs node-pg-migrate's up migrations in a folder or glob. `options` are those of its `runner`, functions aside.
 *
 * @example
 * const migrator = nodePgMigrator('migrations', { schema: 'app', createSchema: true })
 */
export function nodePgMigrator(files: string | URL, options: object = {}): Migrator {
  return libraryMigrator('nodePgMigrator', files, options, async (path, target) => {
    const library = findLibrary('node-pg-migrate')
    const schema = leasedSchemaOf(target.config)
    const selected = selectedBy(path)
    const { convertPathToPattern } = require('tinyglobby') as typeof import('tinyglobby')
    const workerData = {
      library,
      files: selected ?? readdirSync(path).map(name => join(path, name)),
      options: {
        migrationsTable: 'pgmigrations',
        ...without(options, 'dbClient', 'log', 'logger'),
        // The library's lock covers the whole database, so it would fail tests that migrate at the same time.
        ...(schema && {
          schema,
          migrationsSchema: schema,
          createSchema: false,
          createMigrationsSchema: false,
          noLock: true,
        }),
        ...(selected ? { dir: selected.map(convertPathToPattern), useGlob: true } : { dir: path }),
        direction: 'up',
        databaseUrl: { ...target.config },
      },
    }
    // A migration may import the application's own client, which reads the thread's environment.
    const env = { ...process.env }
    applyRedirection(redirection(target.env), env)
    // The library is ESM only, which Jest cannot load without a flag. A thread has Node's own loader.
    const worker = new Worker(join(__dirname, 'node-pg-migrate-main.js'), { workerData, env })
    const quit = once(worker, 'exit').then(() => {
      throw new Error('a migration ended its thread, or awaits something that never happens.')
    })
    try {
      await Promise.race([once(worker, 'message'), quit])
    } finally {
      await worker.terminate()
    }
  })
}

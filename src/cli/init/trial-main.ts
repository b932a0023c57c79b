// Builds the template and takes a lease. It is a process of its own, since migrations may print, exit or leave clients open.
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { messageOf } from '../../errors.js'
import type { Migrator } from '../../migrator.js'
import { commandMigrator } from '../../test-process/migrators/command-migrator.js'
import * as libraries from '../../test-process/migrators/libraries/index.js'
import { sqlMigrations } from '../../test-process/migrators/sql-migrations.js'
import { Supervisor } from '../../test-process/supervisor/supervisor.js'
import type { Migrations } from './migrations.js'
import type { SetUp } from './set-up-files.js'

const FACTS = `SELECT current_setting('server_version_num')::int / 10000 AS version, count(*) FROM pg_stat_user_tables`

async function trial({ migrations, variables, postgres, loader }: SetUp): Promise<string> {
  if (loader === 'typescript') require.extensions['.ts'] = compile
  const migrator = migrations && fenced(migrations, Object.entries(variables))
  const supervisor = new Supervisor({ migrator, postgres, gateway: true })
  const [{ version, count }] = (await supervisor.withDatabase(db => db.query(FACTS))).rows
  await supervisor.close()
  return `Built the template on PostgreSQL ${version}, and leased a database with ${count} table${count === '1' ? '' : 's'}.`
}

function fenced({ migrator: name, path, command }: Migrations, parts: [string, string][]): Migrator {
  const env = (db: { env: NodeJS.ProcessEnv }): NodeJS.ProcessEnv =>
    Object.fromEntries(parts.map(([variable, part]) => [variable, db.env[part]]))
  const migrator: Migrator = command
    ? commandMigrator({ command, files: path, env: parts.length > 0 ? env : undefined })
    : Reflect.get({ ...libraries, sqlMigrations }, name)(path)
  return {
    hash: () => migrator.hash(),
    migrate(target) {
      const fence = require.resolve('./fence.js')
      process.env.NODE_OPTIONS = `--require ${JSON.stringify(fence)} ${process.env.NODE_OPTIONS ?? ''}`
      if (!command) require(fence)
      return migrator.migrate(target)
    },
  }
}

/** Stands in for ts-jest or ts-node, which do this when the tests run. */
function compile(module: NodeModule, fileName: string): void {
  const { transpile, sys } = createRequire(resolve('package.json'))('typescript')
  const options = {
    module: 'commonjs',
    target: 'es2022',
    esModuleInterop: true,
    experimentalDecorators: true,
  }
  Reflect.get(module, '_compile').call(module, transpile(sys.readFile(fileName), options), fileName)
}

process.once('message', (setUp: SetUp) =>
  trial(setUp).then(
    result => process.send?.(result, () => process.exit(0)),
    error => process.stderr.write(`${messageOf(error)}\n`, () => process.exit(1)),
  ),
)

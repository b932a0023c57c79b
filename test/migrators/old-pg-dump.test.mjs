// Some migration tools end by calling pg_dump, which refuses a server that is newer than itself.
import { join } from 'node:path'
import t from 'tap'
import { project, script } from '../support/processes.mjs'
import { withExtension } from '../support/requirements.mjs'

const BUNDLED_VERSION = 18
const { binDir, version, options } = withExtension('plpgsql')
const skip =
  options.skip ?? (version >= BUNDLED_VERSION && "needs the system's PostgreSQL to be an older one")

t.test('a pg_dump that is too old gets advice, and the line that it gives works', { skip }, async t => {
  const { cwd, env } = project(t)
  const command = JSON.stringify([join(binDir, 'pg_dump'), '--schema-only'])
  const migrate = more =>
    script(
      `const migrator = pgtest.commandMigrator({ command: ${command}, files: ${JSON.stringify(process.argv[1])} })
       await new Supervisor({ migrator }).ready().then(() => console.log('migrated'), error => console.log(error.message))`,
      { cwd, env: { ...env, PGTEST_BIN_DIR: undefined, ...more } },
    )
  t.match((await migrate()).stdout, new RegExp(`schema dump off.*\\n  PGTEST_POSTGRES=${version}\\n`))
  t.equal((await migrate({ PGTEST_POSTGRES: String(version) })).stdout, 'migrated\n')
})

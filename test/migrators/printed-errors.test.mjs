// A tool that meets an SQL error, prints it and exits with 0.
import { createRequire } from 'node:module'
import t from 'tap'
import { sqlErrorsIn } from '../../dist/test-process/migrators/command/sql-errors.js'
import { pgtest, project, script, stopKeepersIn } from '../support/processes.mjs'

const here = project(t, {
  'tool.cjs': `const client = new (require(${JSON.stringify(createRequire(import.meta.url).resolve('pg'))}).Client)()
    require('node:fs').appendFileSync('builds', 'x')
    client.connect().then(async () => {
      await client.query('CREATE TABLE first ()')
      await client.query(process.argv[2]).catch(error => process.argv[3] === 'quietly' || console.error(error))
      console.log('Error: could not check for updates\\n' + 'more output\\n'.repeat(10_000))
      await client.end()
    })`,
})
const tool = (...args) =>
  `pgtest.commandMigrator({ command: [process.execPath, 'tool.cjs', ...${JSON.stringify(args)}], files: 'tool.cjs' })`
/** A run with three Supervisors, which have two pools. It prints how often the tool has run. */
const run = migrator =>
  script(
    `for (const reset of [undefined, undefined, pgtest.truncateAllTables()]) {
      await new Supervisor({ migrator: ${migrator}, reset }).withDatabase(db => db.query('TABLE first'))
    }
    console.log(fs.readFileSync('builds', 'utf8').length)`,
    here,
  )

t.test('every run that uses the template is told once, and it is built only once', async t => {
  const migrator = tool('SELECT 1 / 0')
  const told = {
    status: 0,
    stdout: '1\n',
    complaints:
      /^pgtest: WARNING: The migration command .* status 0.*\n {2}error: division by zero\n.*clean --templates\n$/,
  }
  t.match(await run(migrator), told)
  t.match(await run(migrator), told, 'by the keeper that still has the pool')
  await stopKeepersIn(here.cwd)
  t.match(await run(migrator), told, 'and by a new one')
  t.match(
    JSON.parse((await pgtest(['list', '--json'], here)).stdout)
      .map(one => one.state)
      .join(),
    'template',
  )
  t.match((await pgtest(['clean', '--templates'], here)).stdout, /dropped pgtest_template_/)
})

t.test("the warning outlasts a later migrator's comment on the database, and hides the password", async t => {
  const comment = `{ hash: () => 'comment', migrate: target =>
    target.query(\`COMMENT ON DATABASE \${target.config.database} IS 'ours'\`) }`
  const leaking = `pgtest.commandMigrator({ files: 'tool.cjs',
    command: ['sh', '-c', '"$0" tool.cjs "TABLE \\\\"$PGPASSWORD\\\\""', process.execPath] })`
  t.match(await run(`[${leaking}, ${comment}]`), {
    status: 0,
    complaints: /relation "\*\*\*" does not exist/,
  })
})

t.test('a statement that fails quietly, and an error that is not about SQL, get no warning', async t => {
  t.hasStrict(await run(tool('SELECT 1 / 0', 'quietly')), { status: 0, complaints: '' })
})

t.test('in leased schemas, which are migrated each time, the process is told once', async t => {
  const { status, complaints } = await script(
    `for (const _ of [1, 2]) await (await newTestSchema(undefined, { migrator: ${tool('TABLE absent')} })).release()`,
    here,
  )
  t.same([status, complaints.match(/error: relation "absent" does not exist/g).length], [0, 1])
})

t.test("other drivers' errors are recognised, but not notices or echoed SQL", async t => {
  const errors = [
    'psql:schema.sql:3: ERROR:  division by zero',
    'Error: pq: division by zero',
    'ERROR: division by zero (SQLSTATE 22012)',
    'PostgresError: division by zero',
    'type "vector" does not exist',
    'function now(integer) does not exist',
    'column "a" of relation "b" already exists',
  ]
  const others = [
    'NOTICE:  relation "a" already exists, skipping',
    `message: 'schema "drizzle" already exists, skipping',`,
    "EXCEPTION WHEN SQLSTATE '42710' THEN NULL; -- the role already exists",
    'Applied 0003_add_error_column (0 errors)',
    'error: unknown option, ignored',
  ]
  t.strictSame(sqlErrorsIn([...others, ...errors.map(line => `\x1b[31m${line}\x1b[0m`)]), errors)
})

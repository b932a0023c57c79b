import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { pgtest, project, ROOT } from '../support/processes.mjs'

const PACKAGE = JSON.stringify(join(ROOT, 'dist/index.js'))
const SUPERVISOR = `new (require(${PACKAGE}).Supervisor)({ migrator: require(${PACKAGE}).sqlMigrations('migrations') })`
const TABLES =
  "SELECT coalesce(string_agg(tablename, ','), 'none') FROM pg_tables WHERE schemaname = 'public'"
const here = project(t, {
  'migrations/1.sql': 'CREATE TABLE notes (body text)',
  'named.cjs': `exports.supervisor = ${SUPERVISOR}`,
  'default.mjs': `export { supervisor as default } from './named.cjs'`,
  'own-names.cjs': `exports.supervisor = ${SUPERVISOR}; exports.env = db => ({ APP_DB: db.url })`,
  'nothing.cjs': '',
  '.env': 'POSTGRES_DB=dev\nPOSTGRES_PORT=1',
})
const exec = (...args) => pgtest(['exec', ...args], here)
const node = source => ['--', process.execPath, '-e', source]
const tablesBy = config =>
  node(`const pool = new (require(${JSON.stringify(join(ROOT, 'node_modules/pg'))}).Pool)(${config})
    pool.query({ text: "${TABLES}", rowMode: 'array' }).then(({ rows }) => console.log(rows[0][0])).finally(() => pool.end())`)

t.test('a command gets a migrated database, or an empty one', async t => {
  const command = tablesBy('{ connectionString: process.env.DATABASE_URL }')
  for (const flags of [
    ['--migrations', 'migrations'],
    ['--supervisor=named.cjs'],
    ['--supervisor', 'default.mjs'],
  ]) {
    t.match(await exec(...flags, ...command), { status: 0, stdout: 'notes\n', complaints: /^$/ }, flags[0])
  }
  t.match(await exec(...command), { status: 0, stdout: 'none\n' })
})

t.test('an application that has only POSTGRES_ variables gets the lease', async t => {
  const parts = `Object.fromEntries(Object.entries({ host: 'HOST', port: 'PORT', user: 'USER', password: 'PASSWORD', database: 'DB' })
    .map(([key, name]) => [key, process.env['POSTGRES_' + name] ?? 'unset']))`
  t.match(await exec('--migrations', 'migrations', ...tablesBy(parts)), { status: 0, stdout: 'notes\n' })
})

t.test('attachDatabase finds the lease, whatever the variables are called', async t => {
  const attach = `require(${PACKAGE}).attachDatabase().then(db => console.log(process.env.APP_DB.includes(db.name), process.env.DATABASE_URL))`
  t.match(await exec('--supervisor', 'own-names.cjs', ...node(attach)), {
    status: 0,
    stdout: 'true undefined\n',
  })
})

t.test("the command's exit status and signal pass through, and nothing is left", async t => {
  t.match(await exec(...node('process.exit(7)')), { status: 7, complaints: /^$/ })
  const running = exec(...node("console.log('up'); setInterval(() => {}, 1000)"))
  await running.printed(/up/)
  running.child.kill('SIGTERM')
  t.match(await running, { signal: 'SIGTERM' })
  t.notMatch((await pgtest(['list'], here)).stdout, /leased|pooled|orphaned/)
})

t.test('bad usage is named, and the command is not run', async t => {
  for (const [flags, status, stderr] of [
    [['--supervisor', 'absent.js'], 1, /no such file/],
    [['--supervisor', 'nothing.cjs'], 1, /must export a Supervisor/],
    [['--migrations', 'absent'], 1, /no migrations at/],
    [['--migrations'], 2, /--migrations needs a value/],
    [['--migrations=a', '--supervisor=b'], 2, /not both/],
    [['--migration', 'a'], 2, /Did you mean "--migrations"/],
  ]) {
    t.match(await exec(...flags, ...node("console.log('ran')")), { status, stderr, stdout: /^$/ })
  }
})

t.test('templates of earlier edits of the migrations do not pile up', async t => {
  const templates = async () => JSON.parse((await pgtest(['list', '--json'], here)).stdout).length
  const before = await templates()
  for (let edit = 2; edit < 6; edit++) {
    fs.writeFileSync(join(here.cwd, `migrations/${edit}.sql`), `CREATE TABLE t${edit} ()`)
    await exec('--migrations', 'migrations', ...node(''))
  }
  t.equal(await templates(), before + 1)
})

import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'
import t from 'tap'
import { cloneOf, sqlMigrations } from '../../dist/index.js'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { folderWith, script } from '../support/processes.mjs'
import { clientAt, column, count, migratorOf, queryAt } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const env = { PGTEST_URL: server.url }
const using = (t, migrator) => supervise(t, { connection: server.url, migrator })

t.test(
  'when a migration throws, five waiting acquires get its error, and the partial template is never used',
  async t => {
    const folder = folderWith(t, { '1.sql': 'CREATE TABLE a ();\n\nSELECT nonsense;' })
    const five = `const supervisor = new Supervisor({ migrator: sqlMigrations(${JSON.stringify(folder)}) })
    const results = await Promise.allSettled([1, 2, 3, 4, 5].map(() => supervisor.acquire()))
    for (const { reason } of results) console.log(JSON.stringify([reason.code, reason.message, reason.cause.code]))`
    for (const attempt of ['first', 'second']) {
      const { status, stdout } = await script(five, { env })
      t.equal(status, 0)
      t.equal(stdout.match(/MIGRATION_FAILED.*1\.sql:3.*nonsense.*42703/g)?.length, 5, attempt)
    }
    t.same(await server.query("SELECT FROM pg_database WHERE datname ~ '^pgtest_'"), [])
  },
)

t.test('cloning works though the migrator left a connection open, and somebody is in template1', async t => {
  const squatter = await clientAt(server.urlFor('postgres', 'template1'))
  const { status, stdout } = await script(
    `const migrate = ({ config }) => new (require('pg').Pool)({ ...config, idleTimeoutMillis: 0 }).query('CREATE TABLE a ()')
    const db = await new Supervisor({ migrator: { hash: () => 'leaky', migrate } }).acquire()
    console.log((await db.query('TABLE a')).rowCount)`,
    { env },
  )
  await squatter.end()
  t.same([status, stdout], [0, '0\n'])
})

t.test('each change to the migrations rebuilds, no change reuses, and two sets coexist', async t => {
  const folder = folderWith(t, { '1_a.sql': 'CREATE TABLE a AS SELECT 1 AS n' })
  const report = `const supervisor = new Supervisor({ migrator: sqlMigrations(${JSON.stringify(folder)}) })
    const { rows } = await supervisor.withDatabase(db => db.query('TABLE a'))
    console.log(supervisor.stats().templatesBuilt.count, rows.map(row => row.n).join())`
  const builtAndRows = async () => (await script(report, { env })).stdout.trim()
  const original = await using(t, sqlMigrations(folder)).acquire()
  t.equal(await builtAndRows(), '0 1')
  fs.writeFileSync(join(folder, '1_a.sql'), 'CREATE TABLE a AS SELECT 2 AS n')
  t.equal(await builtAndRows(), '1 2', 'edited at the same size')
  fs.writeFileSync(join(folder, '2_b.sql'), 'INSERT INTO a VALUES (3)')
  t.equal(await builtAndRows(), '1 2,3', 'added')
  fs.renameSync(join(folder, '2_b.sql'), join(folder, '2_c.sql'))
  t.equal(await builtAndRows(), '1 2,3', 'renamed')
  t.equal(await builtAndRows(), '0 2,3')
  t.same(await column(original, 'TABLE a'), [1])
})

t.test('a slow build says so, and so does a process that waits for it', async t => {
  const slow = `const migrate = async () => { console.log('migrating'); await require('events').once(process.stdin, 'data'); process.stdin.destroy() }
    await new Supervisor({ migrator: { hash: () => 'slow', migrate } }).ready()`
  const builder = script(slow, { env })
  await builder.printed(/migrating/)
  const waiter = script(slow, { env })
  await new Promise(resolve => waiter.child.stderr.once('data', resolve))
  builder.child.stdin.write('go')
  t.match(await builder, { status: 0, stderr: /^pgtest: building the template/ })
  t.match(await waiter, { status: 0, stdout: /^$/, stderr: /^pgtest: waiting for another process/ })
})

t.test('a migrator that leaves a transaction open is an error, not a silent loss', async t => {
  await t.rejects(using(t, migratorOf('BEGIN; CREATE TABLE a ()')).ready(), {
    code: 'MIGRATION_FAILED',
    message: /COMMIT/,
  })
})

t.test("a migrator's own error shows no password either", async t => {
  const migrate = ({ url }) => execFileSync('false', [url], { stdio: 'ignore' })
  const error = await using(t, { hash: () => 'tool', migrate })
    .ready()
    .catch(error => error)
  t.match(error.cause.message, 'postgres:***@')
  t.notMatch(inspect(error, { depth: 9 }), PASSWORD)
})

t.test('a password that is a plain word is masked as a password, and left alone as a word', async t => {
  await server.query("CREATE ROLE wordy LOGIN CREATEDB PASSWORD 'test'")
  const migrate = ({ url, env }) => Promise.reject(new Error(`test/1.sql ${url} ${JSON.stringify(env)}`))
  const connection = server.urlFor('wordy').replace(PASSWORD, 'test')
  const { message } = await supervise(t, { connection, migrator: { hash: () => 'word', migrate } })
    .ready()
    .catch(error => error)
  t.match(message, /test\/1\.sql postgres:\/\/wordy:\*\*\*@.*"PGPASSWORD":"\*\*\*"/)
  t.notMatch(message, ':test@')
})

t.test('a template whose migration gave the database away is found again', async t => {
  await server.user('heir')
  const gives = migratorOf(
    "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I OWNER TO heir', current_database()); END $$",
  )
  await using(t, gives).ready()
  await t.resolves(using(t, gives).acquire())
})

t.test('cloneOf', async t => {
  await server.query('CREATE DATABASE "app dev"')
  await server.query(`ALTER DATABASE "app dev" SET app.mode = 'test'`)
  const source = server.urlFor('postgres', 'app%20dev')
  await queryAt(source, 'CREATE TABLE a (id serial, n int); INSERT INTO a (n) VALUES (1)')
  const copy = async (...more) => {
    const supervisor = using(t, [cloneOf('app dev'), ...more])
    const seen = await supervisor.withDatabase(db =>
      column(
        db,
        "UPDATE a SET id = nextval('a_id_seq') RETURNING concat(id, ':', n, current_setting('app.mode'))",
      ),
    )
    await supervisor.close()
    return [supervisor.stats().templatesBuilt.count, ...seen]
  }

  t.test('copies once, notices each change, and never changes the source', async t => {
    t.same(await copy(), [1, '2:1test'])
    t.same(await copy(), [0, '2:1test'])
    await queryAt(source, 'UPDATE a SET n = 5')
    t.same(await copy(), [1, '2:5test'])
    await queryAt(source, "SELECT setval('a_id_seq', 8)")
    t.same(await copy(), [1, '9:5test'])
    t.same(await copy(migratorOf('UPDATE a SET n = 6')), [1, '9:6test'])
    t.same(await queryAt(source, 'TABLE a'), [{ id: 1, n: 5 }])
  })

  t.test('names who keeps the source busy, and leaves them connected', async t => {
    const user = await clientAt({ connectionString: source, application_name: 'dev-server' })
    await user.query('UPDATE a SET n = 7')
    await t.rejects(copy(), { code: 'SOURCE_BUSY', message: /postgres, dev-server, process \d+/ })
    t.equal(await count(user, 'a'), 1)
    await user.end()
  })

  t.test('suggests a near name, and must come first', async t => {
    await t.rejects(using(t, cloneOf('app_dev')).ready(), /Did you mean "app dev"/)
    await t.rejects(using(t, [migratorOf('SELECT'), cloneOf('app dev')]).ready(), /must be the first/)
  })
})

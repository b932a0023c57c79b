import { inspect } from 'node:util'
import t from 'tap'
import { newTestDatabase, PgtestError, recreate, restore, Supervisor } from '../../dist/index.js'
import { script } from '../support/processes.mjs'
import { clientAt, column, count, migratorOf, queryAt, value } from '../support/sql.mjs'
import { cycle, manualScope, replacements, supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE a (n int)'
const WRITE = 'INSERT INTO a VALUES (1)'
const onServer = (db, sql) => queryAt({ ...db.config, database: 'postgres' }, sql)
const exists = async db =>
  (await onServer(db, `SELECT FROM pg_database WHERE datname = '${db.name}'`)).length > 0

t.test('databases are created on demand, never shared, and reused', async t => {
  const supervisor = supervise(t, { schema, max: 3 })
  await supervisor.ready()
  t.equal(supervisor.stats().databasesCreated.count, 0)
  const seen = await Promise.all(
    Array.from({ length: 30 }, (_, n) =>
      supervisor.withDatabase(async db => {
        await db.query('INSERT INTO a VALUES ($1)', [n])
        return String(await column(db, 'SELECT n FROM a, pg_sleep(0.005)')) === String(n)
      }),
    ),
  )
  t.same(new Set(seen), new Set([true]))
  const { databasesCreated, databasesTakenOver, waiting } = supervisor.stats()
  t.same([databasesCreated.count + databasesTakenOver, waiting.count], [3, 30])
})

t.test('a second acquire beyond max times out, and says who holds the database', async t => {
  const supervisor = supervise(t, { schema, acquireTimeoutMs: 50 })
  const db = await supervisor.acquire(manualScope('the greedy one'))
  await t.rejects(supervisor.acquire(), {
    code: 'ACQUIRE_TIMEOUT',
    message: new RegExp(`${db.name}: the greedy one`),
  })
  await db.release()
  await t.resolves(supervisor.acquire(), 'and the abandoned wait costs no slot')
})

t.test('time spent migrating does not count against the timeout', async t => {
  const migrator = migratorOf(`SELECT pg_sleep(0.3), ${Math.random()}`)
  await t.resolves(supervise(t, { migrator, acquireTimeoutMs: 20 }).acquire())
})

t.test('close drops everything, rejects waiting and later acquires, and is safe to repeat', async t => {
  const supervisor = supervise(t, { schema })
  const db = await supervisor.acquire()
  const waiting = t.rejects(supervisor.acquire(), { code: 'CLOSED' })
  await Promise.all([supervisor.close(), supervisor[Symbol.asyncDispose](), waiting])
  t.equal(await exists(db), false)
  await t.rejects(db.query('SELECT 1'), PgtestError)
  await t.rejects(supervisor.acquire(), { code: 'CLOSED' })
  await t.resolves(db.release())
})

t.test('a test that ends while it waits does not hold on to its database', async t => {
  const supervisor = supervise(t, { schema })
  const scope = manualScope()
  const acquiring = supervisor.acquire(scope)
  await scope.end()
  await t.rejects(acquiring, { code: 'RELEASED', message: /supervisor.ready\(\)/ })
  await t.resolves(supervisor.acquire())
})

t.test(
  'keepFailed keeps failures untouched, beyond max and beyond close, and says how to connect',
  async t => {
    const supervisor = supervise(t, { schema, keepFailed: true })
    const kept = []
    for (const failed of [true, false, true]) {
      const scope = manualScope('sign-up')
      const db = await supervisor.acquire(scope)
      await db.query(WRITE)
      scope.verdict = failed
      await scope.end()
      if (failed) kept.push({ db, url: /"sign-up".*\n\s*psql '(.*)'/.exec(scope.logged)[1] })
      else t.equal(scope.logged, '')
    }
    await supervisor.close()
    for (const { db, url } of kept) {
      t.same(await queryAt(url, 'TABLE a'), [{ n: 1 }])
      await t.resolves(onServer(db, `DROP DATABASE ${db.name}`), 'it holds no connection')
    }
  },
)

t.test('withDatabase rethrows, and counts the throw as a failure', async t => {
  const supervisor = supervise(t, { schema })
  await t.rejects(
    supervisor.withDatabase(() => Promise.reject(new RangeError('mine'))),
    RangeError,
  )
  t.same(replacements(supervisor), ['the test failed'])
})

t.test(
  'a reset function runs before the first lease and on release; if it fails, the database is replaced',
  async t => {
    const { stdout, stderr } = await script(`
    let calls = 0
    const reset = async client => {
      if (++calls === 3) throw new Error('third time')
      await client.query('DELETE FROM a; INSERT INTO a VALUES (' + calls + ')')
    }
    const supervisor = new Supervisor({ migrator: migratorOf('${schema}'), reset, max: 1 })
    const names = []
    for (let i = 0; i < 3; i++) await supervisor.withDatabase(async db => {
      names.push(db.name)
      console.log((await db.query('TABLE a')).rows[0].n, db.name === names[0])
    })`)
    t.equal(stdout, '1 true\n2 true\n4 false\n')
    t.match(stderr, /reset function failed: third time/)
    await t.rejects(supervise(t, { reset: restore }).acquire(), {
      code: 'RESET_FAILED',
      message: /parentheses/,
    })
  },
)

t.test('a reset function may connect by itself and alter the database, but not stay connected', async t => {
  const elsewhere = ({ host, port, user, password, database }) => ({ host, port, user, password, database })
  const reset = client => queryAt(elsewhere(client), `ALTER DATABASE ${client.database} SET work_mem = '9MB'`)
  const supervisor = supervise(t, { reset })
  await cycle(supervisor, () => {})
  t.same(replacements(supervisor), [])
  const staying = supervise(t, { reset: client => clientAt(elsewhere(client)) })
  await t.rejects(staying.acquire(), { code: 'RESET_FAILED', message: /leave a connection open/ })
})

t.test("under node:test, a release before the test's end is not taken for a failure", async t => {
  const { stdout } = await script(`
    const supervisor = new Supervisor()
    await require('node:test')('passes', async t => (await supervisor.acquire(t)).release())
    console.log('replaced:', Object.keys(supervisor.stats().replacements))`)
  t.match(stdout, 'replaced: []')
})

t.test('recreate() gives a new clone under a new name', async t => {
  let first
  const db = await cycle(supervise(t, { schema, reset: recreate() }), db => (first = db).query(WRITE))
  t.same([db.name === first.name, await exists(first), await count(db, 'a')], [false, false, 0])
})

t.test('newTestDatabase needs no Supervisor, and drops on release', async t => {
  const db = await newTestDatabase(undefined, { migrator: migratorOf(schema) })
  await db.query(WRITE)
  await db.reset()
  t.same([await count(db, 'a'), await exists(db)], [0, true])
  await db[Symbol.asyncDispose]()
  t.equal(await exists(db), false)
  await t.rejects(newTestDatabase(t, { max: 1 }), { code: 'INVALID_CONFIG' })
})

t.test('a role runs migrations and tests without superuser, after a migrator that used adminUrl', async t => {
  const extension = {
    hash: () => 'pg_buffercache',
    migrate: ({ adminUrl }) => queryAt(adminUrl, 'CREATE EXTENSION pg_buffercache'),
  }
  const role = { name: `app "x" it's`, password: "p@ss'", attributes: 'createdb' }
  const supervisor = supervise(t, { migrator: [extension, migratorOf(schema)], role })
  const db = await cycle(supervisor, db => queryAt(db.url, WRITE))
  const { rows } =
    await db.query(`SELECT rolname, rolsuper, rolcreatedb, (SELECT count(*)::int FROM a) AS rows
    FROM pg_roles JOIN pg_tables ON tableowner = rolname AND tablename = 'a' WHERE rolname = current_user`)
  t.same(rows, [{ rolname: role.name, rolsuper: false, rolcreatedb: true, rows: 0 }])
  t.equal(await value(db, "SELECT to_regclass('pg_buffercache')::text"), 'pg_buffercache')
  t.same(await queryAt(db.adminUrl, 'SELECT current_user, current_database()'), [
    { current_user: 'postgres', current_database: db.name },
  ])
})

t.test('inspecting anything shows no password', async t => {
  let target
  const migrator = { hash: () => String(Math.random()), migrate: async given => (target = given) }
  const supervisor = supervise(t, { migrator })
  const db = await supervisor.acquire(t)
  const client = await db.pool.connect()
  const shown = inspect([supervisor, db, db.config, db.env, db.pool, client, target], { depth: 10 })
  client.release()
  t.match(shown, db.name)
  t.notMatch(shown, db.config.password)
})

t.test('PGTEST_VERIFY passes exact resets, and fails a release whose reset leaves a difference', async t => {
  const { stdout } = await script(
    `for (const reset of [pgtest.restore(), pgtest.truncateAllTables(), pgtest.dropAllTables(), async () => {}]) {
      const supervisor = new Supervisor({ migrator: migratorOf('${schema}; ${WRITE}'), reset })
      await supervisor.withDatabase(db => db.query('CREATE TABLE IF NOT EXISTS a (n int); ${WRITE}; UPDATE a SET n = 2'))
        .then(() => console.log('ok'), error => console.log(error.code, error.message))
    }`,
    { env: { PGTEST_VERIFY: 'yes' } },
  )
  t.match(stdout, /^ok\nok\nok\nVERIFY_FAILED .* left a difference in public\.a\./)
})

t.test('PGTEST_REPORT says which tests forced a new clone, and why', async t => {
  const { stderr, stdout } = await script(
    `const supervisor = new Supervisor({ max: 1, migrator: migratorOf('CREATE TYPE mood AS ENUM ()') })
    const db = await supervisor.acquire({ name: 'alters a type', onEnd() {}, failed: () => false })
    await db.query("ALTER TYPE mood ADD VALUE 'ok'")
    await db.release()
    await supervisor.withDatabase(() => {})`,
    { env: { PGTEST_REPORT: '1' } },
  )
  t.match(stderr, /resets: restore .*\s1\s/)
  t.match(stderr, /1 replaced because the schema changed\n {2}alters a type: ALTER TYPE mood ADD VALUE 'ok'/)
  t.equal(stdout, '')
})

t.test('something that is not a test context is refused', async t => {
  await t.rejects(new Supervisor().acquire({ name: 'x' }), { code: 'INVALID_CONFIG', message: /onEnd/ })
})

t.test('a huge option, and withDatabase without a function, are refused by name', async t => {
  const huge = 'x'.repeat(1024 * 1024)
  t.throws(() => new Supervisor({ [huge]: true }), {
    code: 'INVALID_CONFIG',
    message: /has no "x+…x+". It takes: migrator/,
  })
  t.throws(() => new Supervisor({ leaks: huge }), { code: 'INVALID_CONFIG', message: /must be one of/ })
  const many = Object.fromEntries(Array.from({ length: 100_000 }, (_, n) => [`option${n}`, n]))
  t.throws(() => new Supervisor(many), { code: 'INVALID_CONFIG', message: /^(.*\n){29}.*"option29".*$/ })
  await t.rejects(new Supervisor().withDatabase(), { code: 'INVALID_CONFIG', message: /takes a function/ })
})

import pg from 'pg'
import t from 'tap'
import { column, count, value } from '../support/sql.mjs'
import { cycle, replacements, supervise } from '../support/supervise.mjs'

const schema = `CREATE TABLE a (n int);
  CREATE FUNCTION sign_in(who text) RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.who', who, true) $$`
const supervisor = supervise(t, { schema })

const STATE = `SELECT current_user, current_setting('search_path') AS path, current_setting('app.tenant', true) AS tenant,
  current_setting('app.who', true) AS who, to_regclass('scratch') AS temp, now() = statement_timestamp() AS fresh,
  (SELECT count(*) FROM pg_listening_channels()) AS channels, (SELECT count(*) FROM pg_prepared_statements) AS prepared,
  (SELECT count(*) FROM pg_cursors) AS cursors, (SELECT count(*) FROM a) AS rows,
  (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 42) AS locks`
const state = async db => (await db.query(STATE)).rows[0]

t.test("whatever a test leaves on its connections, the next test's look new", async t => {
  const fresh = await supervisor.withDatabase(state)
  for (const sql of [
    'SET ROLE pg_monitor',
    'SET SESSION AUTHORIZATION pg_monitor',
    'SET search_path = nowhere',
    "SET app.tenant = '1'",
    'BEGIN; SET /* x */ LOCAL "app".tenant TO \'1\'; COMMIT',
    "SELECT set_config('app' || '.tenant', '1', false)",
    "DO $$ BEGIN EXECUTE format('SET app.%I = 1', 'tenant'); END $$",
    "SELECT sign_in('me')",
    "SELECT 1; -- it's next\n\n  SET app.tenant = '1'",
    'CREATE TEMP TABLE scratch ()',
    'LISTEN news',
    'SELECT pg_advisory_lock(42)',
    'PREPARE p AS SELECT 1; DECLARE c CURSOR WITH HOLD FOR SELECT 1',
    'BEGIN; INSERT INTO a VALUES (1)',
    'SET default_transaction_read_only = on',
  ]) {
    const db = await cycle(supervisor, db => db.query(sql))
    t.same(await state(db), fresh, sql)
    await db.release()
  }
  t.same(replacements(supervisor), [])
})

t.test('nor does a seed for random(), or a setting that a default, check or policy has set', async t => {
  const seeded = await supervisor.withDatabase(db => value(db, 'SELECT random() FROM setseed(0.5)'))
  const next = await cycle(supervisor, db => db.query("SELECT set_config('seed', '0.5', false)"))
  t.not(await value(next, 'SELECT random()'), seeded)
  await next.release()

  const sets = "set_config('app.last', 'x', false)"
  for (const schema of [
    `CREATE TABLE b (note text DEFAULT ${sets})`,
    `CREATE TABLE b (CHECK (${sets} = 'x'))`,
    `CREATE TABLE b (); ALTER TABLE b ENABLE ROW LEVEL SECURITY; GRANT ALL ON b TO pg_monitor;
     CREATE POLICY p ON b WITH CHECK (${sets} = 'x')`,
  ]) {
    const role = schema.includes('POLICY') ? 'SET ROLE pg_monitor;' : ''
    const db = await cycle(supervise(t, { schema }), db => db.query(`${role} INSERT INTO b DEFAULT VALUES`))
    t.equal(await value(db, "SELECT current_setting('app.last', true)"), null, schema)
    await db.release()
  }
})

t.test(
  'a query that is still running when its client is given back does not reach the next test',
  async t => {
    for (const seconds of [0, 0.001, 0.01, 0.1]) {
      const next = await cycle(supervise(t, { schema, leaks: 'ignore' }), async db => {
        const client = await db.pool.connect()
        const late = `INSERT INTO a VALUES (1); ALTER DATABASE ${db.name} SET app.tenant = 'late'`
        client.query(`SELECT pg_sleep(${seconds}); ${late}`).catch(() => {})
        client.release()
      })
      await next.query('SELECT pg_sleep($1)', [seconds * 2])
      const settings =
        'pg_db_role_setting JOIN pg_database ON oid = setdatabase AND datname = current_database()'
      t.same([await count(next, 'a'), await count(next, settings)], [0, 0], `after ${seconds} s`)
      await next.release()
    }
  },
)

t.test('a named statement works in every test, even with other text', async t => {
  for (const n of [1, 1, 2]) {
    t.equal(await supervisor.withDatabase(db => value(db, { name: 'named', text: `SELECT ${n}` })), n)
  }
})

t.test('the connection stays warm across tests and across a failed query', async t => {
  const backend = db => value(db, 'SELECT pg_backend_pid()')
  const first = await supervisor.withDatabase(backend)
  const db = await cycle(supervisor, db => t.rejects(db.query('SELECT 1 / 0'), { code: '22012' }))
  t.equal(await backend(db), first)
  await db.release()
})

t.test('db.pool is a real pool, with events and callbacks, and ending it is harmless', async t => {
  const db = await supervisor.acquire(t)
  t.ok(db.pool instanceof pg.Pool)
  const notices = []
  db.pool.on('connect', client => client.on('notice', notice => notices.push(notice.message)))
  await db.pool.end()
  await db.pool.end()
  const result = await new Promise(resolve =>
    db.pool.query('SELECT $1::int AS n', [1], (_, result) => resolve(result)),
  )
  t.same(result.rows, [{ n: 1 }])
  await db.query("DO $$ BEGIN RAISE NOTICE 'hello'; END $$")
  t.same(notices, ['hello'])
  t.same((await db.query({ text: 'SELECT $1::int', values: [2], rowMode: 'array' })).rows, [[2]])
})

t.test("one test's type parsers and listeners do not reach the next", async t => {
  const heard = []
  const db = await cycle(supervisor, async db => {
    const client = await db.pool.connect()
    t.ok(client instanceof pg.Client)
    client.on('notice', notice => heard.push(notice))
    client.setTypeParser(23, () => 'mine')
    t.equal(await value(client, 'SELECT 1'), 'mine')
    client.release()
  })
  await db.query("DO $$ BEGIN RAISE NOTICE 'hello'; END $$")
  t.same([await column(db, 'SELECT 1'), heard], [[1], []])
  await db.release()
})

t.test("an application's global type parsers do not confuse the reset", async t => {
  const types = [16, 20, 23, 25, 26, 114]
  const before = types.map(type => pg.types.getTypeParser(type))
  for (const type of types) pg.types.setTypeParser(type, () => 'odd')
  const other = supervise(t, { schema })
  const db = await cycle(other, db => db.query('INSERT INTO a VALUES (1)'))
  for (const [index, type] of types.entries()) pg.types.setTypeParser(type, before[index])
  t.same([await count(db, 'a'), replacements(other)], [0, []])
})

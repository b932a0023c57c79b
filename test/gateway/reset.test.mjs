// What a lease's end and db.reset() mean for clients of the gateway.
import { once } from 'node:events'
import t from 'tap'
import { script } from '../support/processes.mjs'
import { clientAt, column, count, queryAt, value } from '../support/sql.mjs'
import { manualScope, replacements, supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE a (id serial, n int)'
const WRITE = 'INSERT INTO a (n) VALUES (1) RETURNING id'
/** No reset in place undoes this. */
const FORCE_CLONE = 'ALTER TABLE a DROP COLUMN n'
const hasCounters = async db => (await value(db, 'SHOW server_version_num')) >= 150000

async function leaseWithClient(t, options) {
  const supervisor = supervise(t, { schema, ...options })
  const db = await supervisor.acquire()
  const client = await clientAt(db.url)
  t.teardown(() => client.end())
  return { supervisor, db, client }
}

t.test("a lease's URL dies with it, though the next lease has the same database", async t => {
  const supervisor = supervise(t, { schema })
  const first = await supervisor.withDatabase(db => db)
  const ended = { code: '3D000', message: /lease on pgtest_\w+ has ended/ }
  await t.rejects(queryAt(first.url, WRITE), ended)
  const next = await supervisor.acquire(t)
  for (const late of [first.url, first.adminUrl, first.config]) await t.rejects(queryAt(late, WRITE), ended)
  t.same([next.name, await count(next, 'a')], [first.name, 0])
})

t.test("a kept database's URL goes on working, and so does its open client", async t => {
  const { supervisor, db, client } = await leaseWithClient(t)
  await client.query(WRITE)
  await db.keep()
  await db.release()
  await supervisor.close()
  t.same([await count(client, 'a'), (await queryAt(db.url, 'TABLE a')).length], [1, 1])
  await client.end()
  await queryAt({ ...db.config, database: 'postgres' }, `DROP DATABASE ${db.name} WITH (FORCE)`)
})

t.test('an idle client keeps its backend through resets, and they need no scan', async t => {
  const { supervisor, db, client } = await leaseWithClient(t)
  const backend = await value(client, 'SELECT pg_backend_pid()')
  for (let round = 0; round < 5; round++) {
    t.equal(await value(client, WRITE), 1)
    await db.reset()
  }
  t.same([await value(client, 'SELECT pg_backend_pid()'), replacements(supervisor)], [backend, []])
  t.match(supervisor.stats().resets.restore, { count: 5, scans: (await hasCounters(client)) ? 0 : 5 })
})

t.test(
  'a test that sent nothing costs one look at the counters, and a client that came past the gateway is noticed',
  async t => {
    const { db, client } = await leaseWithClient(t)
    if (!(await hasCounters(client))) return t.pass('needs the counters of PostgreSQL 15', { skip: true })
    await db.reset()
    await db.reset()
    const last = `SELECT query FROM pg_stat_activity WHERE datname = '${db.name}' AND application_name = 'pgtest'`
    t.match(await queryAt({ ...db.config, database: 'postgres' }, last), [
      { query: /^\s*(SELECT extract\(epoch FROM pg_stat_get_db_stat_reset_time|COMMENT)/ },
    ])

    await queryAt(db.directUrl, WRITE)
    await db.reset()
    t.equal(await count(client, 'a'), 0, 'one that has gone again')
    const direct = await clientAt(db.directUrl)
    for (let round = 0; round < 3; round++) {
      t.equal(await value(direct, WRITE), 1, 'and one that stays')
      await db.reset()
    }
    await direct.query(WRITE)
    await direct.end()
    await db.reset()
    t.equal(await count(client, 'a'), 0)
  },
)

t.test('a client follows to a new clone with its statements, settings, role, channels and locks', async t => {
  const { supervisor, db, client } = await leaseWithClient(t)
  const named = { name: 'named', text: 'SELECT count(*)::int + $1 FROM a', values: [5] }
  const STATE = `SELECT current_user, current_setting('work_mem') AS memory, current_setting('search_path') AS path,
    current_setting('app.tenant') AS tenant, current_setting('app.who') AS who,
    ARRAY(SELECT name FROM pg_prepared_statements ORDER BY 1) AS statements,
    ARRAY(SELECT concat(classid, objid, mode) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() ORDER BY 1) AS locks`
  await client.query(named)
  await client.query('SELECT set_config($1, $2, false)', ['app.who', "é'"])
  await client.query(`LISTEN "News"; PREPARE by_sql (int) AS SELECT $1 + 1; SET work_mem = '9MB'; SET search_path = public, "x y";
    SET app.tenant = '7'; SELECT pg_advisory_lock(-5), pg_advisory_lock(-5), pg_advisory_lock_shared(-1, 2); SET ROLE pg_read_all_data`)
  const before = (await client.query(STATE)).rows

  for (let round = 0; round < 2; round++) {
    await db.query(`${WRITE}; ${FORCE_CLONE}`)
    await db.reset()
    t.same((await client.query(STATE)).rows, before)
    t.same([await value(client, named), await value(client, 'EXECUTE by_sql (1)')], [5, 2])
    await Promise.all([once(client, 'notification'), db.query('NOTIFY "News"')])
  }
  t.same(await column(client, 'SELECT pg_advisory_unlock(-5) FROM generate_series(1, 3)'), [
    true,
    true,
    false,
  ])
  t.equal(Object.values(supervisor.stats().replacements)[0].count, 2)
})

t.test("a named statement on a test's own table works again when the next test has made it", async t => {
  const { db, client } = await leaseWithClient(t)
  const named = { name: 'own', text: 'SELECT n FROM own' }
  for (const [n, begin] of ['', '', 'BEGIN'].entries()) {
    await client.query(`${FORCE_CLONE}; CREATE TABLE own AS SELECT ${n} AS n; ${begin}`)
    t.equal(await value(client, named), n)
    if (begin) await client.query('COMMIT')
    await db.reset()
  }
})

t.test('what cannot follow ends that connection alone, with the reason', async t => {
  const { db, client } = await leaseWithClient(t)
  const holder = await clientAt(db.url)
  await holder.query(`CREATE TEMP TABLE scratch (); ${FORCE_CLONE}`)
  const [[error]] = await Promise.all([once(holder, 'error'), db.reset()])
  t.match(error, { code: '57P01', message: /cloned again.*temporary table/ })
  t.equal(await value(client, WRITE), 1)
})

t.test(
  "a client that ends the database's other sessions, ours among them, goes on after a reset",
  async t => {
    const { db, client } = await leaseWithClient(t)
    for (let round = 0; round < 5; round++) {
      t.equal(await value(client, WRITE), 1)
      await client.query(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
                        WHERE datname = current_database() AND pid <> pg_backend_pid()`)
      await db.reset()
    }
  },
)

t.test('a client in a transaction is ended, and its writes with it', async t => {
  const { db, client } = await leaseWithClient(t)
  const [open, sleeping] = [await clientAt(db.url), await clientAt(db.url)]
  await open.query(`BEGIN; ${WRITE}`)
  const ended = t.rejects(sleeping.query(`${WRITE}; SELECT pg_sleep(600)`), /reset while this connection/)
  await Promise.all([db.reset(), ended])
  t.same([await value(client, WRITE), await count(client, 'a')], [1, 1])
})

t.test(
  'a client that never rests, and new logins, wait for the reset and see none of it half done',
  async t => {
    const { db, client } = await leaseWithClient(t)
    const CHECK = 'INSERT INTO a (n) SELECT count(*) + 1 FROM a RETURNING id = n AS fits'
    const seen = new Set()
    let running = true
    const loop = async ask => {
      while (running) seen.add(await ask())
    }
    const busy = Promise.all([
      loop(() => value(client, CHECK)),
      loop(() => queryAt(db.url, 'SELECT').then(() => true)),
    ])
    for (let round = 0; round < 30; round++) {
      if (round % 10 === 0) await db.query('ALTER TABLE a ALTER n SET DEFAULT 0')
      await db.reset()
    }
    running = false
    await busy
    t.same([...seen], [true])
  },
)

t.test(
  'an application in a child process, with no error listener, survives TRUNCATE, DDL and new clones',
  async t => {
    const db = await supervise(t, { schema }).acquire()
    const app = script(
      `const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL, idleTimeoutMillis: 0 })
    for await (const line of require('readline').createInterface(process.stdin)) {
      console.log(line, (await pool.query({ name: 'write', text: '${WRITE}' })).rows[0].id, pool.totalCount)
    }
    await pool.end()`,
      { env: db.env },
    )
    const changes = ['SELECT', 'TRUNCATE a', 'CREATE FUNCTION f() RETURNS int RETURN 1', FORCE_CLONE]
    for (const [index, change] of changes.entries()) {
      await db.query(change)
      await db.reset()
      app.child.stdin.write(`${index}\n`)
      await app.printed(new RegExp(`^${index} `, 'm'))
    }
    app.child.stdin.end()
    t.has(await app, { status: 0, stdout: '0 1 1\n1 1 1\n2 1 1\n3 1 1\n' })
  },
)

t.test('a failed test of a global client is kept under another name, and the client goes on', async t => {
  const supervisor = supervise(t, { schema })
  const scope = manualScope()
  const db = await supervisor.acquire(scope)
  const client = await clientAt(db.url)
  await client.query(WRITE)
  await client.query('SELECT $1::int / 0', [987_654]).catch(() => {})
  db.lease.running = { test: 'divides' }
  await db.lease.keepCopy({ early: false })
  await db.reset()
  const [, name, url] = /kept (\w+) for the test "divides".*\n\s*psql '(.*)'/.exec(scope.logged)
  t.same(
    [await value(client, WRITE), await queryAt(url, 'TABLE a'), name === db.name],
    [1, [{ id: 1, n: 1 }], false],
  )
  t.match(
    scope.logged,
    / a: 1 added, 0 changed, 0 removed.*INSERT INTO a.*SELECT \$1::int \/ 0\s+ERROR: division by zero/s,
  )
  t.notMatch(scope.logged, '987654')
  await client.end()
  await queryAt({ ...db.config, database: 'postgres' }, `DROP DATABASE ${name}`)
})

t.test('checkpoints nest, survive a new clone, and end with the lease', async t => {
  const { supervisor, db, client } = await leaseWithClient(t)
  const ids = () => column(client, 'SELECT id FROM a')
  await client.query(WRITE)
  const outer = await db.checkpoint()
  await client.query(WRITE)
  const inner = await db.checkpoint()
  for (const change of [WRITE, 'DELETE FROM a', FORCE_CLONE]) {
    await client.query(change)
    await db.reset()
    t.same([await ids(), await value(client, WRITE)], [[1, 2], 3], change)
  }
  await outer.release()
  t.same(await ids(), [])
  await client.query(WRITE)
  await db.checkpoint()
  await inner.release()
  t.same(await ids(), [1], 'releasing one that is forgotten does nothing')
  await client.end()
  await db.release()
  t.equal(await supervisor.withDatabase(next => value(next, WRITE)), 1)
})

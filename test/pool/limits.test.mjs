import { join } from 'node:path'
import t from 'tap'
import { truncateAllTables } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, project, ROOT, scriptArgs, startNode } from '../support/processes.mjs'
import { clientAt, count, queryAt, value } from '../support/sql.mjs'
import { cycle, manualScope, replacements, supervise } from '../support/supervise.mjs'

const server = await startPrivateServer({
  max_connections: 20,
  max_prepared_transactions: 2,
  wal_level: 'logical',
})
t.teardown(server.remove)
const schema = 'CREATE TABLE a (n int)'
const WRITE = 'INSERT INTO a VALUES (1)'
const external = (t, options) => supervise(t, { connection: server.url, schema, ...options })
const writeAlone = async db => (await db.query(WRITE)) && count(db, 'a')

t.test('200 concurrent acquires finish on a server of 20 connections', async t => {
  const supervisor = external(t, { max: undefined })
  const counts = await Promise.all(Array.from({ length: 200 }, () => supervisor.withDatabase(writeAlone)))
  t.same(new Set(counts), new Set([1]))
})

t.test('ten tests in a row use one database, however slow their resets', async t => {
  const supervisor = external(t, { max: 4, schema: `${schema} WITH (autovacuum_enabled = off)` })
  const fill = db => db.query('INSERT INTO a SELECT generate_series(1, 45000)')
  for (let done = 0; done < 10; done++) await supervisor.withDatabase(fill)
  await supervisor.close()
  t.equal(supervisor.stats().databasesCreated.count, 1)
})

t.test('kept databases hold no connection and no slot, and their notice shows no password', async t => {
  const supervisor = external(t, { keepFailed: true, max: 2 })
  const names = []
  for (let failures = 0; failures < 12; failures++) {
    const scope = Object.assign(manualScope(), { verdict: true })
    names.push((await supervisor.acquire(scope)).name)
    await scope.end()
    t.match(scope.logged, `psql 'postgres://postgres@127.0.0.1:${server.port}/${names.at(-1)}'`)
  }
  t.same(await server.query('SELECT FROM pg_stat_activity WHERE datname = ANY ($1)', [names]), [])
  await supervisor.close()
  t.same(await server.databases(), names.sort())
  for (const name of names) await server.query(`DROP DATABASE ${name}`)
})

t.test('idle databases give up their connections, and are still reused', async t => {
  const supervisor = external(t)
  const { name } = await supervisor.withDatabase(db => db)
  await eventually(
    async () => (await server.query('SELECT FROM pg_stat_activity WHERE datname = $1', [name])).length === 0,
  )
  t.equal((await supervisor.acquire()).name, name)
})

t.test('nothing that a test leaves can block the reset or the drop', async t => {
  const supervisor = external(t, { leaks: 'ignore' })
  const obstacles = {
    'a prepared transaction': db => db.query(`BEGIN; ${WRITE}; LOCK a; PREPARE TRANSACTION 'left'`),
    'a replication slot': db => db.query("SELECT pg_create_logical_replication_slot('left', 'pgoutput')"),
    'a subscription': db =>
      db.query("CREATE SUBSCRIPTION s CONNECTION '' PUBLICATION p WITH (connect = false)"),
    'template status': db => db.query(`ALTER DATABASE ${db.name} IS_TEMPLATE true`),
    'a closed door': db => server.query(`ALTER DATABASE ${db.name} ALLOW_CONNECTIONS false`),
    'a lock on the catalogs': async db => (await clientAt(db.url)).query('BEGIN; LOCK pg_class'),
    'a lock on our comment': async db =>
      (await clientAt(db.url)).query(`BEGIN; COMMENT ON DATABASE ${db.name} IS 'x'`),
    'our connections killed': db =>
      db
        .query('SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database()')
        .catch(() => {}),
  }
  for (const [what, leave] of Object.entries(obstacles)) {
    const db = await cycle(supervisor, leave)
    t.equal(await writeAlone(db), 1, what)
    t.same(await server.databases(), [db.name], `${what} was dropped`)
    await db.release()
  }
  t.same(await server.query('SELECT FROM pg_prepared_xacts UNION ALL SELECT FROM pg_replication_slots'), [])
})

t.test('a database that we may not drop, because a superuser is in it, fails no other test', async t => {
  const supervisor = external(t, { connection: await server.user('maker'), leaks: 'ignore' })
  const db = await supervisor.acquire()
  const visitor = await clientAt(server.urlFor('postgres', db.name))
  await db.release()
  t.equal(await supervisor.withDatabase(writeAlone), 1)
  await visitor.end()
  await supervisor.close()
  await server.query(`DROP DATABASE IF EXISTS ${db.name}`)
})

t.test('when an idle database or the template is dropped, later tests work', async t => {
  const supervisor = external(t)
  const { name } = await supervisor.withDatabase(db => db)
  await server.query(`DROP DATABASE ${name} WITH (FORCE)`)
  const db = await supervisor.acquire()
  t.equal(await writeAlone(db), 1)
  for (const { datname } of await server.query(
    "SELECT datname FROM pg_database WHERE datname ~ '^pgtest_template'",
  )) {
    await server.query(`DROP DATABASE ${datname}`)
  }
  await db.release({ failed: true })
  t.equal(await supervisor.withDatabase(writeAlone), 1)
})

t.test('when the server restarts, the test in flight fails and later ones work', async t => {
  const supervisor = external(t, { max: 2 })
  const db = await supervisor.acquire()
  await db.query(WRITE)
  await supervisor.withDatabase(writeAlone)
  const inFlight = t.rejects(db.query('SELECT pg_sleep(600)'), /terminat|ECONN/)
  await value(db, 'SELECT 1')
  server.stop()
  await inFlight
  await db.release({ failed: true })
  await t.rejects(supervisor.acquire(), { code: 'CONNECTION_FAILED' })
  server.start()
  for (let round = 0; round < 3; round++) t.equal(await supervisor.withDatabase(writeAlone), 1)
})

t.test('2,000 tables are reset four at a time within the default lock settings', async t => {
  const roomy = await startPrivateServer()
  t.teardown(roomy.remove)
  const each = (from, sql) =>
    `DO $$ BEGIN FOR i IN ${from}..${from + 199} LOOP EXECUTE format('${sql}', i); END LOOP; END $$`
  const batches = Array.from({ length: 10 }, (_, index) => index * 200)
  const migrate = async target => {
    for (const from of batches) await target.query(each(from, 'CREATE TABLE t%s (id serial)'))
  }
  const supervisor = supervise(t, {
    connection: roomy.url,
    migrator: { hash: () => '2000', migrate },
    reset: truncateAllTables(),
    max: 4,
  })
  const four = () => Promise.all([1, 2, 3, 4].map(() => supervisor.acquire()))
  const first = await four()
  for (const db of first) {
    for (const from of batches) await queryAt(db.url, each(from, 'INSERT INTO t%s DEFAULT VALUES'))
  }
  await Promise.all(first.map(db => db.release()))
  for (const db of await four()) t.equal(await count(db, '(TABLE t0 UNION ALL TABLE t1999) ends'), 0)
  t.same(replacements(supervisor), [])
})

t.test('a hard limit of 256 open files is enough for a suite, and is named when it is not', async t => {
  const here = project(t)
  const program = scriptArgs(`
    const db = await new Supervisor({ migrator: migratorOf(${JSON.stringify(schema)}) }).acquire()
    console.log((await db.query('TABLE a')).rowCount)
    const { Client } = require(${JSON.stringify(join(ROOT, 'node_modules/pg'))})
    const connect = () => new Client(db.url).on('error', () => {}).connect()
    for (let count = 0; count < 150 && (await connect().catch(() => false)) !== false; count++);
    await db.release().catch(() => {})
    process.exit()`)
  const limited = `require('node:child_process').spawnSync('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', process.execPath, ...${JSON.stringify(program)}], { stdio: 'inherit' })`
  t.match(await startNode(['-e', limited], here), { stdout: '0\n', stderr: /ulimit -n/ })
})

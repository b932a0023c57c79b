import { mock } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import t from 'tap'
import { clientAt, count, queryAt } from '../support/sql.mjs'
import { manualScope, replacements, supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE a (n int)'
const WRITE = 'INSERT INTO a VALUES (1)'

const LEAKS = {
  'an idle client': async db => (await clientAt(db.url)).query(WRITE),
  'a client in a transaction': async db => (await clientAt(db.url)).query(`BEGIN; LOCK a; ${WRITE}`),
  'a sleeping client': async db =>
    void (await clientAt(db.url)).query(`${WRITE}; SELECT pg_sleep(600)`).catch(() => {}),
  'a pool of its own': db => new pg.Pool(db.config).query(WRITE),
  'a db.pool client': async db => (await db.pool.connect()).query(`BEGIN; ${WRITE}`),
  'a db.pool query that nobody awaits': db => void db.query(`${WRITE}; SELECT pg_sleep(600)`),
}

t.test('a leak is named with its test and last query, and the next test is unaffected', async t => {
  const supervisor = supervise(t, { schema })
  for (const [what, leak] of Object.entries(LEAKS)) {
    const scope = manualScope(what)
    const db = await supervisor.acquire(scope)
    await leak(db)
    await scope.end()
    t.match(scope.logged, new RegExp(`"${what}" leaked a connection.*\n.*last query: .*INSERT INTO a`), what)
    await supervisor.withDatabase(async next =>
      t.same([next.name === db.name, await count(next, 'a')], [false, 0]),
    )
  }
})

t.test("leaks: 'fail' rejects the release, and 'ignore' is silent; neither reuses the database", async t => {
  const failing = await supervise(t, { schema, leaks: 'fail' }).acquire()
  await LEAKS['an idle client'](failing)
  await t.rejects(failing.release(), { code: 'LEAKED_CONNECTION' })

  const supervisor = supervise(t, { schema, leaks: 'ignore' })
  const scope = manualScope()
  await LEAKS['an idle client'](await supervisor.acquire(scope))
  await scope.end()
  t.same([scope.logged, replacements(supervisor)], ['', ['the test left a connection open']])
})

t.test('late writes of a test that timed out reach nobody', async t => {
  const supervisor = supervise(t, { schema })
  const late = await supervisor.acquire()
  const client = await late.pool.connect()
  await late.release({ failed: true })
  const next = await supervisor.acquire(t)
  await t.rejects(late.query(WRITE), { code: 'RELEASED' })
  await t.rejects(client.query(WRITE), { code: 'RELEASED' })
  await t.rejects(queryAt(late.url, WRITE), { code: '3D000' })
  t.equal(await count(next, 'a'), 0)
})

t.test('a client that was given back is cut off too, though its connection serves the next test', async t => {
  const supervisor = supervise(t, { schema })
  const db = await supervisor.acquire()
  const client = await db.pool.connect()
  client.release()
  await db.release()
  const next = await supervisor.acquire(t)
  t.equal(next.name, db.name)
  await t.rejects(client.query(WRITE), { code: 'RELEASED' })
  await t.rejects(db.pool.connect(), { code: 'RELEASED' })
  await t.rejects(db.reset(), { code: 'RELEASED' })
  await db.release()
  t.equal(await count(next, 'a'), 0, 'and a second release does not end the next lease')
})

t.test('a leaked client that keeps reconnecting reaches nobody', async t => {
  const supervisor = supervise(t, { schema, leaks: 'ignore' })
  const db = await supervisor.acquire()
  const pool = new pg.Pool(db.config)
  await pool.query(WRITE)
  let running = true
  const writer = (async () => {
    while (running) await pool.query(WRITE).catch(() => sleep(2))
  })()
  await db.release()
  for (let round = 0; round < 20; round++) t.equal(await supervisor.withDatabase(next => count(next, 'a')), 0)
  running = false
  await writer
  await pool.end()
})

t.test('a database that somebody wrote to between tests is not leased', async t => {
  const supervisor = supervise(t, { schema })
  const { directUrl, config } = await supervisor.withDatabase(db => db)
  const [{ version }] = await queryAt(
    { ...config, database: 'postgres' },
    "SELECT current_setting('server_version_num') AS version",
  )
  if (version < 150000) return t.pass('needs the counters of PostgreSQL 15', { skip: true })
  while (!supervisor.stats().resets.restore) await sleep(5)
  await queryAt(directUrl, WRITE)
  const next = await supervisor.withDatabase(async next => t.equal(await count(next, 'a'), 0) && next)
  while (supervisor.stats().resets.restore.count < 2) await sleep(5)
  await queryAt(next.directUrl, `${WRITE}; SELECT pg_stat_reset()`)
  t.equal(await supervisor.withDatabase(last => count(last, 'a')), 0, 'even if they reset the statistics')
})

t.test('a pool of its own that was ended is never taken for a leak, in 200 rounds', async t => {
  const supervisor = supervise(t, { schema, leaks: 'fail', max: 2 })
  for (let round = 0; round < 200; round++) {
    await supervisor.withDatabase(async db => {
      const pool = new pg.Pool(db.config)
      await pool.query(WRITE)
      await pool.end()
    })
  }
  t.same(replacements(supervisor), [])
})

t.test('acquire and release finish under fake timers, turned on before or after', async t => {
  const supervisor = supervise(t, { schema, leaks: 'ignore' })
  const first = await supervisor.acquire()
  mock.timers.enable()
  try {
    await LEAKS['an idle client'](first)
    await first.release()
    await supervisor.withDatabase(db => db.query(WRITE))
    t.equal(await supervise(t, { schema }).withDatabase(db => count(db, 'a')), 0)
  } finally {
    mock.timers.reset()
  }
})

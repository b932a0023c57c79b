import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { from as copyFrom } from 'pg-copy-streams'
import t from 'tap'
import { rollback } from '../../dist/index.js'
import { column, count, queryAt, value } from '../support/sql.mjs'
import { cycle, manualScope, replacements, supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE a (id serial PRIMARY KEY, n int UNIQUE)'
const supervisor = supervise(t, { schema, reset: rollback() })
const add = (db, n) => db.query('INSERT INTO a (n) VALUES ($1)', [n])
const rows = db => column(db, 'SELECT n FROM a')

t.test('nothing is committed, sequences are restored, and DDL costs no clone', async t => {
  const db = await cycle(supervisor, async db => {
    await add(db, 1)
    await db.query('CREATE TABLE b ()')
    t.same(await queryAt(db.url, 'TABLE a'), [])
  })
  t.equal(await value(db, 'INSERT INTO a (n) VALUES (1) RETURNING id'), 1)
  t.equal(await value(db, "SELECT to_regclass('b')"), null)
  t.same(replacements(supervisor), [])
  await db.release()
})

t.test('transaction control becomes savepoints, however it is spelt', async t => {
  const db = await supervisor.acquire(t)
  const client = await db.pool.connect()
  const kept = []
  const begins = [
    'BEGIN',
    'begin work;',
    '/* ; */ START TRANSACTION ISOLATION LEVEL SERIALIZABLE',
    '-- x\nBegin\ttransaction',
  ]
  const ends = {
    COMMIT: true,
    'end transaction;': true,
    'COMMIT AND NO CHAIN': true,
    ROLLBACK: false,
    ' abort work': false,
  }
  let n = 0
  for (const begin of begins) {
    for (const [end, keeps] of Object.entries(ends)) {
      await client.query(begin)
      await client.query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ')
      await add(client, ++n)
      await client.query({ text: end })
      if (keeps) kept.push(n)
    }
  }
  t.same(await rows(client), kept)
  t.same(await queryAt(db.url, 'TABLE a'), [])
  client.release()
})

t.test('scripts, chains, savepoints and read-only blocks behave as they would', async t => {
  const db = await supervisor.acquire(t)
  const results =
    await db.query(`BEGIN; INSERT INTO a (n) VALUES (1); COMMIT AND CHAIN; INSERT INTO a (n) VALUES (2);
    ROLLBACK; BEGIN; SAVEPOINT s; INSERT INTO a (n) VALUES (3); ROLLBACK TO s; SELECT 'commit; end' AS text; END`)
  t.same(results.at(-2).rows, [{ text: 'commit; end' }])
  await db.query('DO $$ BEGIN INSERT INTO a (n) VALUES (4); END $$')
  await t.rejects(db.query('BEGIN READ ONLY; INSERT INTO a (n) VALUES (5); COMMIT'), { code: '25006' })
  await add(db, 6)
  t.same(await rows(db), [1, 4, 6])
  await t.rejects(db.query("BEGIN; PREPARE TRANSACTION 'x'"), /cannot run under rollback/)
})

t.test('a failed statement spoils only its own block', async t => {
  const db = await supervisor.acquire(t)
  await add(db, 1)
  await t.rejects(add(db, 1), { code: '23505' })
  await t.rejects(db.query({ name: 'bad', text: 'SELEC' }), { code: '42601' })
  const client = await db.pool.connect()
  await client.query('BEGIN')
  await add(client, 2)
  await t.rejects(add(client, 1), { code: '23505' })
  await t.rejects(add(client, 3), { code: '25P02' })
  await t.rejects(client.query('SET TRANSACTION READ ONLY'), { code: '25P02' })
  t.match(await client.query('COMMIT'), { command: 'ROLLBACK' })
  await t.rejects(add(client, { unserialisable: 1n }), /BigInt/)
  await pipeline(Readable.from(['7\n']), client.query(copyFrom('COPY a (n) FROM stdin')))
  client.release()
  t.same(await rows(db), [1, 7])
})

t.test("concurrent blocks take turns, so one's rollback never takes another's work", async t => {
  const db = await supervisor.acquire(t)
  const numbers = Array.from({ length: 30 }, (_, n) => n)
  const work = async n => {
    if (n % 3 === 0) return add(db, n)
    const client = await db.pool.connect()
    await client.query('BEGIN')
    await add(client, n)
    await client.query(n % 3 === 1 ? 'COMMIT' : 'ROLLBACK')
    client.release()
  }
  await Promise.all(numbers.map(work))
  t.same(
    await column(db, 'SELECT n FROM a ORDER BY n'),
    numbers.filter(n => n % 3 < 2),
  )
})

t.test('a query that its own open transaction waits for is an error, not a hang', async t => {
  const db = await supervisor.acquire(t)
  const client = await db.pool.connect()
  await client.query('BEGIN')
  await t.rejects(db.query('SELECT 1'), { code: 'TRANSACTION_DEADLOCK' })
  await client.query('COMMIT')
  client.release()
  await add(db, 1)
  await t.rejects(queryAt(db.url, 'INSERT INTO a (n) VALUES (1)'), { code: '55P03' }, 'nor is one by db.url')
})

t.test('what escapes through db.url is undone too, and db.reset() starts afresh', async t => {
  const db = await cycle(supervisor, db => queryAt(db.url, 'INSERT INTO a (n) VALUES (1)'))
  t.equal(await count(db, 'a'), 0)
  await add(db, 2)
  await db.reset()
  t.same((await db.query('INSERT INTO a (n) VALUES (2) RETURNING id')).rows, [{ id: 1 }])
  await db.release()
})

t.test('rows keep their order, test after test', async t => {
  const orders = new Set()
  for (let round = 0; round < 150; round++) {
    await supervisor.withDatabase(async db => {
      for (const n of [5, 3, 4]) await add(db, n)
      orders.add(String(await rows(db)))
      if (round % 50 === 49) await db.query('UPDATE a SET n = n + 10')
    })
  }
  t.same([...orders], ['5,3,4'])
})

t.test('a kept database holds what the test wrote, but for a block that it left open', async t => {
  const scope = manualScope('keeps')
  const db = await supervisor.acquire(scope)
  await add(db, 1)
  await db.query('BEGIN; INSERT INTO a (n) VALUES (2)')
  await db.keep()
  await scope.end()
  t.same(await queryAt(db.url, 'SELECT n FROM a'), [{ n: 1 }])
  await queryAt({ ...db.config, database: 'postgres' }, `DROP DATABASE ${db.name}`)
})

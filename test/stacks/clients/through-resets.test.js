// One client of each kind stays connected to the gateway while the database is reset, and even rebuilt, under it.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { PrismaPg } from '@prisma/adapter-pg'
import postgres from 'postgres'
import { supervisor } from '../db.js'
import { PrismaClient } from './prisma/generated/index.js'

async function assertOutlivesResets(db, signUp) {
  assert.notEqual(new URL(db.url).port, new URL(db.directUrl).port, 'db.url names the gateway')
  for (const change of ['SELECT', 'TRUNCATE users', 'ALTER TABLE users ADD COLUMN name text', 'SELECT']) {
    assert.deepEqual(await signUp('a@example.com'), { id: 1, email: 'a@example.com' })
    await db.query(change)
    await db.reset()
  }
}

test('postgres.js keeps its connection, its named statements and its LISTEN', async t => {
  const db = await supervisor.acquire(t)
  let closed = 0
  const sql = postgres(db.url, { max: 1, onclose: () => closed++ })
  t.after(() => sql.end())
  let hear
  const heard = new Promise(resolve => (hear = resolve))
  await sql.listen('news', hear)

  await assertOutlivesResets(db, async email => {
    const [row] = await sql`INSERT INTO users (email) VALUES (${email}) RETURNING id, email`
    return row
  })
  await sql.notify('news', 'still here')
  assert.equal(await heard, 'still here')
  assert.equal(closed, 0)
})

test('postgres.js goes on polling by unnamed statements, as Drizzle sends them, while tests alter a table', async t => {
  const db = await supervisor.acquire(t)
  const sql = postgres(db.url, { max: 1 })
  t.after(() => sql.end())
  let isPolling = true
  const polling = (async () => {
    for (; isPolling; await sleep(1))
      await sql.unsafe('SELECT id FROM users WHERE email = $1', ['a@example.com'])
  })()
  const altering = (async () => {
    for (let round = 0; round < 10; round++) {
      await db.query('ALTER TABLE users ADD COLUMN name text')
      await db.reset()
    }
  })().finally(() => (isPolling = false))
  await Promise.all([polling, altering])
})

test('postgres.js pipelines, uses a cursor and cancels a query', async t => {
  const db = await supervisor.acquire(t)
  const sql = postgres(db.url, { max: 1 })
  t.after(() => sql.end())

  await Promise.all(Array.from({ length: 50 }, (_, n) => sql`INSERT INTO users (email) VALUES (${`${n}`})`))
  const sizes = []
  for await (const rows of sql`SELECT * FROM users`.cursor(20)) sizes.push(rows.length)
  assert.deepEqual(sizes, [20, 20, 10])

  const sleeping = sql`SELECT pg_sleep(600)`.execute()
  const cancelled = assert.rejects(sleeping, { code: '57014' })
  const isAsleep = `SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`
  while ((await db.query(isAsleep)).rowCount === 0);
  sleeping.cancel()
  await cancelled
})

test('Prisma goes on with a pool of its own', async t => {
  const db = await supervisor.acquire(t)
  const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: db.url }) })
  t.after(() => prisma.$disconnect())

  await assertOutlivesResets(db, email => prisma.$transaction(tx => tx.users.create({ data: { email } })))
})

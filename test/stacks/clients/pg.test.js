import assert from 'node:assert/strict'
import pg from 'pg'
import { supervisor, test } from './support.js'

test('pg works on db.pool and on a client of its own', async t => {
  const db = await supervisor.acquire(t)
  await db.pool.query('INSERT INTO users (email) VALUES ($1)', ['a@example.com'])
  const client = new pg.Client(db.config)
  await client.connect()
  t.after(() => client.end())

  assert.deepEqual((await client.query('SELECT id FROM users')).rows, [{ id: 1 }])
})

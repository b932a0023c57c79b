import assert from 'node:assert/strict'
import postgres from 'postgres'
import { supervisor, test } from './support.js'

test('postgres.js commits a transaction', async t => {
  const db = await supervisor.acquire(t)
  const sql = postgres(db.url)
  t.after(() => sql.end())

  await sql.begin(sql => sql`INSERT INTO users (email) VALUES (${'a@example.com'})`)
  assert.deepEqual((await db.query('SELECT id FROM users')).rows, [{ id: 1 }])
})

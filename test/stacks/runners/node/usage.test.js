import assert from 'node:assert/strict'
import { test } from 'node:test'
import { supervisor } from '../../db.js'

test('a new database has no users', async t => {
  const db = await supervisor.acquire(t)
  assert.equal((await db.query('SELECT * FROM users')).rowCount, 0)
})

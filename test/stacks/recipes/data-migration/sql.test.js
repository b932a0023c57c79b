import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'

const migrations = new URL('sql', import.meta.url)
const supervisor = new Supervisor({ migrator: sqlMigrations(migrations, { before: '2_split_names' }) })

test('splits the names that are there', async t => {
  const db = await supervisor.acquire(t)
  await db.query("INSERT INTO people VALUES ('Ada Lovelace')")
  await sqlMigrations(migrations, { from: '2_split_names' }).migrate(db)
  assert.deepEqual((await db.query('TABLE people')).rows, [{ first: 'Ada', last: 'Lovelace' }])
})

test('starts from the old schema again, and copes with a single name', async t => {
  const db = await supervisor.acquire(t)
  await db.query("INSERT INTO people (name) VALUES ('Euclid')")
  await sqlMigrations(migrations, { from: '2_split_names' }).migrate(db)
  assert.deepEqual((await db.query('TABLE people')).rows, [{ first: 'Euclid', last: null }])
})

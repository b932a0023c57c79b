import assert from 'node:assert/strict'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import Knex from 'knex'
import { Supervisor } from 'pgtest-supervisor'

const directory = fileURLToPath(new URL('knex', import.meta.url))
// It has no migrator, so each test's database is empty.
const supervisor = new Supervisor()

test('splits the names that are there', async t => {
  const db = await supervisor.acquire(t)
  const knex = Knex({ client: 'pg', connectionPool: db.pool, migrations: { directory } })
  const next = async () => (await knex.migrate.list())[1][0].file
  while ((await next()) !== '2_split_names.js') await knex.migrate.up()
  await knex('people').insert({ name: 'Ada Lovelace' })
  await knex.migrate.latest()
  assert.deepEqual(await knex('people'), [{ first: 'Ada', last: 'Lovelace' }])
})

import assert from 'node:assert/strict'
import Knex from 'knex'
import { supervisor, test } from './support.js'

test('Knex commits a transaction on db.pool', async t => {
  const db = await supervisor.acquire(t)
  const knex = Knex({ client: 'pg', connectionPool: db.pool })

  await knex.transaction(trx => trx('users').insert({ email: 'a@example.com' }))
  assert.deepEqual(await knex('users').select('id'), [{ id: 1 }])
})

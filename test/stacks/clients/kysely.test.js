import assert from 'node:assert/strict'
import { Kysely, PostgresDialect } from 'kysely'
import { supervisor, test } from './support.js'

test('Kysely commits a transaction on db.pool', async t => {
  const db = await supervisor.acquire(t)
  const kysely = new Kysely({ dialect: new PostgresDialect({ pool: db.pool }) })

  await kysely
    .transaction()
    .execute(trx => trx.insertInto('users').values({ email: 'a@example.com' }).execute())
  assert.deepEqual(await kysely.selectFrom('users').select('id').execute(), [{ id: 1 }])
  await kysely.destroy()
})

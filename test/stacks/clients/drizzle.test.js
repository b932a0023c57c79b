import assert from 'node:assert/strict'
import { drizzle } from 'drizzle-orm/node-postgres'
import { pgTable, serial, text } from 'drizzle-orm/pg-core'
import { supervisor, test } from './support.js'

const users = pgTable('users', { id: serial().primaryKey(), email: text().notNull() })

test('Drizzle commits a transaction on db.pool', async t => {
  const db = await supervisor.acquire(t)
  const orm = drizzle({ client: db.pool })

  await orm.transaction(async tx => {
    await tx.insert(users).values({ email: 'a@example.com' })
    assert.deepEqual(await orm.select().from(users), [], 'it has a connection of its own')
  })
  assert.deepEqual(await orm.select({ id: users.id }).from(users), [{ id: 1 }])
})

import assert from 'node:assert/strict'
import { DataSource, EntitySchema } from 'typeorm'
import { supervisor, test } from './support.js'

const User = new EntitySchema({
  name: 'users',
  columns: { id: { type: Number, primary: true, generated: true }, email: { type: String } },
})

test('TypeORM commits a transaction on db.pool', async t => {
  const db = await supervisor.acquire(t)
  function Pool() {
    return db.pool
  }
  const source = await new DataSource({ type: 'postgres', driver: { Pool }, entities: [User] }).initialize()

  await source.transaction(manager => manager.save(User, { email: 'a@example.com' }))
  assert.deepEqual(await source.manager.find(User), [{ id: 1, email: 'a@example.com' }])
})

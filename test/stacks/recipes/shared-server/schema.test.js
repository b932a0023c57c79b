import pg from 'pg'
import { expect, test } from 'vitest'

test.each(['first', 'second'])("the server outlives the %s test's change to the schema", async () => {
  const client = new pg.Client(process.env.DATABASE_URL)
  await client.connect()
  await client.query('ALTER TABLE users ADD COLUMN name text')
  await client.end()
  const response = await fetch(process.env.SERVER_URL, { method: 'POST', body: 'a@example.com' })
  expect(await response.json()).toEqual({ id: 1 })
})

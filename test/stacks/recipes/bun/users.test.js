import { expect, test } from 'bun:test'
import { sql } from 'bun'
import { signUp } from '../../app/users.cjs'

test.each(['first', 'second'])('the %s test has the first user', async () => {
  expect(await signUp('a@example.com')).toBe(1)
  expect([...(await sql`SELECT id FROM users`)]).toEqual([{ id: 1 }])
})

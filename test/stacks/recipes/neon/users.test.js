import { afterAll, expect, test } from 'vitest'
import { pool, sql } from './app.js'

afterAll(() => pool.end())

const add = 'INSERT INTO users (email) VALUES ($1) RETURNING id'
const WAYS = {
  'neon()': email => sql.query(add, [email]),
  'pool.query': async email => (await pool.query(add, [email])).rows,
  async 'pool.connect'(email) {
    const client = await pool.connect()
    return (await client.query(add, [email]).finally(() => client.release())).rows
  },
}

for (const [way, signUp] of Object.entries(WAYS)) {
  test.for([1, 2, 3, 4, 5])(
    `${way} starts from no users, and leaves writes that nobody awaits: %i`,
    async () => {
      expect(await signUp('first')).toEqual([{ id: 1 }])
      void (async () => {
        for (let count = 0; count < 5; count++) await signUp(`late ${count}`)
      })()
    },
  )
}

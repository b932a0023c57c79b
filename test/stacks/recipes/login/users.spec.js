import { expect } from '@playwright/test'
import { test } from './fixtures.js'

async function addsSecondUser({ db, request }) {
  await request.post('/', { data: 'friend@example.com' })
  const { rows } = await db.query('SELECT email FROM users')
  expect(rows).toEqual([{ email: 'me@example.com' }, { email: 'friend@example.com' }])
}

test('has the logged-in user', addsSecondUser)

// A worker is replaced after a test that has failed.
test.describe(() => {
  test.describe.configure({ retries: 1 })
  test('has that user in a new worker too', async ({ db, request }, { retry }) => {
    await addsSecondUser({ db, request })
    expect(retry).toBe(1)
  })
})

test("has that user, and not the other tests' friend", addsSecondUser)

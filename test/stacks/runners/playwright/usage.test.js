import { expect } from '@playwright/test'
import { test } from './fixtures.js'

test('a new database has no users', async ({ db }) => {
  expect((await db.query('SELECT * FROM users')).rowCount).toBe(0)
})

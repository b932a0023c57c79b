import { expect } from '@playwright/test'
import { test } from './fixtures.js'

test('stores a note', async ({ page, db }) => {
  await page.goto('/')
  await page.getByLabel('Note').fill('Buy milk')
  await page.getByRole('button', { name: 'Add' }).click()
  await expect(page.getByRole('listitem')).toHaveText(['Buy milk'])
  expect((await db.query('SELECT * FROM notes')).rows).toEqual([{ id: 1, body: 'Buy milk' }])
})

test("shows a stored note, and not the other test's", async ({ page, db }) => {
  await db.query("INSERT INTO notes (body) VALUES ('Call home')")
  await page.goto('/')
  await expect(page.getByRole('listitem')).toHaveText(['Call home'])
})

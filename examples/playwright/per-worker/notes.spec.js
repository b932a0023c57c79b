import { expect } from '@playwright/test'
import { test } from './fixtures.js'

test.beforeAll(({ db }) => db.query("INSERT INTO notes (body) VALUES ('Welcome')"))

for (const note of ['Buy milk', 'Call home', 'Feed the cat', 'Pay the rent']) {
  test(`adds "${note}", and sees no other test's note`, async ({ page }) => {
    await page.goto('/')
    await page.getByLabel('Note').fill(note)
    await page.getByRole('button', { name: 'Add' }).click()
    await expect(page.getByRole('listitem')).toHaveText(['Welcome', note])
  })
}

import { expect } from '@playwright/test'
import { addNote, logIn, test as withServer } from './fixtures.js'

const test = withServer.extend({
  login: [
    async ({ browser, serverUrl }, use) => {
      const page = await browser.newPage({ baseURL: serverUrl })
      await logIn(page, 'Grace')
      await use(await page.context().storageState())
    },
    { scope: 'worker' },
  ],
  storageState: ({ login }, use) => use(login),
})

// One worker runs both, so that the second comes after a reset.
test.describe.configure({ mode: 'default' })

for (const note of ['First', 'Second']) {
  test(`the worker's login is there for the note "${note}"`, async ({ page }) => {
    await page.goto('/')
    await expect(page.getByRole('heading')).toHaveText('Hello, Grace')
    await addNote(page, note)
    await expect(page.getByRole('listitem')).toHaveText([`1. ${note}`])
  })
}

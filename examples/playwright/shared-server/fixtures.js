import { test as base } from '@playwright/test'
import { attachDatabase } from 'pgtest-supervisor'

export const test = base.extend({
  db: [
    // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
    async ({}, use) => {
      const db = await attachDatabase()
      await db.reset()
      await use(db)
      await db.release()
    },
    { auto: true },
  ],
})

// biome-ignore-all lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
import { test as base } from '@playwright/test'
import { attachDatabase } from 'pgtest-supervisor'

export const test = base.extend({
  db: [
    async ({}, use) => {
      const db = await attachDatabase()
      await db.checkpoint() // It holds what the set-up project left.
      await use(db)
      await db.release()
    },
    { scope: 'worker' },
  ],
  clean: [({ db }, use) => db.reset().then(use), { auto: true }],
})

import { expect } from '@playwright/test'
import { cleanUp, connect, write } from '../steps.cjs'
import { test as base } from './fixtures.js'

const test = base.extend({
  client: async ({ db }, use) => {
    const client = await connect(db)
    await use(client)
    await cleanUp(db, client)
  },
})

export function suite(file) {
  test.afterEach(({ db }) => db.query('SELECT'))
  test('first', ({ db }) => write(db, 'first', file))
  test('cleans up', ({ client }) => write(client, 'cleans up', file))
  test.describe(() => {
    test.describe.configure({ retries: 1 })
    test('retried', async ({ db }, { retry }) => {
      await write(db, 'retried', file)
      expect(retry).toBe(1)
    })
  })
  test('last', ({ db }) => write(db, 'last', file))
}

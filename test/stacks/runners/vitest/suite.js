import { afterEach, test as bare, describe, expect, vi } from 'vitest'
import { supervisor } from '../../db.js'
import { cleanUp, connect, meeting, write } from '../steps.cjs'
import { test } from './fixtures.js'

export function suite(file) {
  describe('under fake timers', () => {
    vi.useFakeTimers()
    test('first', ({ db }) => write(db, 'first', file))
    test('faked', ({ db }) => {
      expect(vi.isFakeTimers()).toBe(true)
      return write(db, 'faked', file)
    })
  })
  bare('with no fixture', async context => write(await supervisor.acquire(context), 'no fixture', file))
  test('cleans up', async ({ db, onTestFinished }) => {
    const client = await connect(db)
    onTestFinished(() => cleanUp(db, client))
    await write(client, 'cleans up', file)
  })
  describe('with a hook and a fixture', () => {
    const withClient = test.extend({
      client: async ({ db }, use) => {
        const client = await connect(db)
        await use(client)
        await cleanUp(db, client)
      },
    })
    afterEach(({ db }) => db.query('SELECT'))
    withClient('hooked', ({ client }) => write(client, 'hooked', file))
  })
  test('retried', { retry: 1 }, async ({ db, task }) => {
    await write(db, 'retried', file)
    expect(task.result.retryCount).toBe(1)
  })
  const meet = meeting()
  for (const name of ['one', 'two']) test.concurrent(name, ({ db }) => write(db, name, file).then(meet))
  test('last', ({ db }) => write(db, 'last', file))
}

import { afterEach, beforeEach, describe, test } from 'node:test'
import { supervisor } from '../../db.js'
import { cleanUp, connect, meeting, write } from '../steps.cjs'

export function suite(file) {
  test('first', async t => write(await supervisor.acquire(t), 'first', file))
  test('cleans up', async t => {
    const db = await supervisor.acquire(t)
    const client = await connect(db)
    t.after(() => cleanUp(db, client))
    await write(client, 'cleans up', file)
  })
  describe('with hooks', () => {
    let db
    let client
    beforeEach(async t => (client = await connect((db = await supervisor.acquire(t)))))
    afterEach(() => cleanUp(db, client))
    for (const name of ['hooked', 'hooked again']) test(name, () => write(client, name, file))
  })
  describe('together', { concurrency: true }, () => {
    const meet = meeting()
    for (const name of ['one', 'two']) {
      test(name, async t => write(await supervisor.acquire(t), name, file).then(meet))
    }
  })
  test('last', async t => write(await supervisor.acquire(t), 'last', file))
}

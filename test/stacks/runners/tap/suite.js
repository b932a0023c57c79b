import t from 'tap'
import { supervisor } from '../../db.js'
import { cleanUp, connect, write } from '../steps.cjs'

export function suite(file) {
  t.test('first', async t => write(await supervisor.acquire(t), 'first', file))
  t.test('cleans up', async t => {
    const db = await supervisor.acquire(t)
    const client = await connect(db)
    t.teardown(() => cleanUp(db, client))
    await write(client, 'cleans up', file)
  })
  t.test('with hooks', async t => {
    t.beforeEach(async t => {
      t.context.db = await supervisor.acquire(t)
      t.context.client = await connect(t.context.db)
    })
    t.afterEach(t => cleanUp(t.context.db, t.context.client))
    t.test('hooked', t => write(t.context.client, 'hooked', file))
  })
  t.test('last', async t => write(await supervisor.acquire(t), 'last', file))
}

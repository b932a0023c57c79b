import t from 'tap'
import { supervisor } from './db.mjs'
import { addTask, finish, historyOf, startNext } from './tracker.mjs'

t.jobs = 4

t.test('a trigger records each status', async t => {
  const { pool } = await supervisor.acquire(t)
  const { id } = await addTask(pool, 'Ship it')
  await startNext(pool)
  await finish(pool, id)
  t.same(await historyOf(pool, id), ['open', 'doing', 'done'])
})

t.test('workers that start at once get different tasks', async t => {
  const { pool } = await supervisor.acquire(t)
  for (const title of ['a', 'b', 'c']) await addTask(pool, title)
  const started = await Promise.all([startNext(pool), startNext(pool), startNext(pool)])
  t.same(started.map(task => task.title).sort(), ['a', 'b', 'c'])
})

t.test('a test may wreck the seed rows', async t => {
  const db = await supervisor.acquire(t)
  await db.query("DELETE FROM projects; UPDATE priorities SET rank = 9 WHERE name = 'urgent'")
  await t.rejects(addTask(db.pool, 'Homeless'), /no project called Inbox/)
})

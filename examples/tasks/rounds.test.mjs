// One test after another, so that each time shown is one test's: its lease, its queries and tap's own work.
import t from 'tap'
import { supervisor } from './db.mjs'
import { addTask, startNext } from './tracker.mjs'

await supervisor.ready()

for (let round = 1; round <= 20; round++) {
  t.test(`ids start at 1 and urgent tasks come first, round ${round}`, async t => {
    const { pool } = await supervisor.acquire(t)
    await addTask(pool, 'Tidy up')
    await addTask(pool, 'Put out the fire', { priority: 'urgent' })
    t.has(await startNext(pool), { id: 2, title: 'Put out the fire' })
  })
}

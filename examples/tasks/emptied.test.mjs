import t from 'tap'
import { emptied } from './db.mjs'
import { addProject, addTask } from './tracker.mjs'

for (const name of ['Garden', 'Kitchen']) {
  t.test(`${name} is the first project, and the priorities are still there`, async t => {
    const { pool } = await emptied.acquire(t)
    t.same(await addProject(pool, name), { id: 1, name })
    t.has(await addTask(pool, 'Plan', { project: name, priority: 'someday' }), { id: 1 })
  })
}

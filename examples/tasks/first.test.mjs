import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import t from 'tap'
import { addTask } from './tracker.mjs'

const supervisor = new Supervisor({ migrator: sqlMigrations(new URL('migrations', import.meta.url)) })

t.test('adds a task', async t => {
  const db = await supervisor.acquire(t) // its own migrated database, until t ends
  await addTask(db.pool, 'Write a test')
  t.equal((await db.query('SELECT * FROM tasks')).rowCount, 1)
})

import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { migratorOf } from '../support/sql.mjs'

t.test('a scan finds the catalogs unchanged, however many transactions have passed', async t => {
  const supervisor = new Supervisor({ migrator: migratorOf('CREATE TABLE notes (id int)'), max: 1 })
  t.teardown(() => supervisor.close())
  const db = await supervisor.acquire(t)
  await db.query('SET track_counts = off; INSERT INTO notes VALUES (1)')
  await db.reset()
  t.strictSame(supervisor.stats().replacements, {})
  t.equal(supervisor.stats().resets.restore.scans, 1)
})

import t from 'tap'
import { supervisor } from '../../db.js'

t.test('a new database has no users', async t => {
  const db = await supervisor.acquire(t)
  t.equal((await db.query('SELECT * FROM users')).rowCount, 0)
})

// No migrations: each test creates what it needs, and finds none of it next time.
import { dropAllTables, Supervisor } from 'pgtest-supervisor'
import t from 'tap'

const supervisor = new Supervisor({ reset: dropAllTables() })

t.test('stores a note', async t => {
  const db = await supervisor.acquire(t)
  await db.query('CREATE TABLE notes (body text)')
  await db.query('INSERT INTO notes VALUES ($1)', ['hello'])
  t.same((await db.query('SELECT body FROM notes')).rows, [{ body: 'hello' }])
})

t.test('another test makes its own table of the same name', async t => {
  const db = await supervisor.acquire(t)
  await db.query("CREATE TYPE colour AS ENUM ('yellow', 'pink')")
  await db.query('CREATE TABLE notes (colour colour)')
  t.equal((await db.query('SELECT FROM notes')).rowCount, 0)
})

const { databasePerTest } = require('pgtest-supervisor/jest')
const { supervisor } = require('../../db.cjs')

const database = databasePerTest(supervisor)

test('a new database has no users', async () => {
  const db = await database()
  expect((await db.query('SELECT * FROM users')).rowCount).toBe(0)
})

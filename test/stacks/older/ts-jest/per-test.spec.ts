import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { databasePerTest } from 'pgtest-supervisor/jest'

const database = databasePerTest(new Supervisor({ migrator: sqlMigrations('../../migrations') }))

test.each(['first', 'second'])('the %s test has the first user', async () => {
  const { query } = await database()
  const { rows } = await query<{ id: number }>("INSERT INTO users (email) VALUES ('a') RETURNING id")
  expect(rows).toEqual([{ id: 1 }])
})

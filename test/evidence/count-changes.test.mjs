import fc from 'fast-check'
import t from 'tap'
import { countChanges } from '../../dist/shared/evidence/count-changes.js'
import { Server } from '../../dist/shared/server/server.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { queryAt } from '../support/sql.mjs'
import { keepAfter } from './keep.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const location = { address: server.address, source: 'this test' }
const count = ({ name, template }) => Server.with(location, opened => countChanges(opened, name, template))

t.test('the counts are those of a full join with the seeds, however the pages have moved', async t => {
  const seeds = "SELECT id, 0 AS value, repeat('x', 200) AS filler FROM generate_series(1, 3000) id"
  const kept = await keepAfter(
    server,
    `CREATE TABLE items AS ${seeds}; ALTER TABLE items ADD PRIMARY KEY (id)`,
    [],
  )
  const ids = fc.tuple(fc.nat(3100), fc.nat(40)).map(([first, more]) => [first, first + more])
  const statement = fc.oneof(
    ids.map(([a, b]) => `DELETE FROM items WHERE id BETWEEN ${a} AND ${b}`),
    ids.map(([a, b]) => `UPDATE items SET value = id % 2 WHERE id BETWEEN ${a} AND ${b}`),
    ids.map(
      ([a, b]) =>
        `INSERT INTO items SELECT generate_series(${a}, ${b}), 0, repeat('x', 200) ON CONFLICT DO NOTHING`,
    ),
    fc.constant('VACUUM items'),
  )
  const rounds = [
    ...fc.sample(fc.array(statement, { minLength: 3 }), { seed: 1, numRuns: 4 }),
    ['VACUUM FULL items'],
  ]
  for (const statements of rounds) {
    for (const sql of statements) await queryAt(kept.url, sql)
    const expected = await queryAt(
      kept.url,
      `SELECT 'items' AS table,
              count(*) FILTER (WHERE seeds.id IS NULL)::int AS added,
              count(*) FILTER (WHERE seeds.value <> items.value)::int AS changed,
              count(*) FILTER (WHERE items.id IS NULL)::int AS removed
       FROM (${seeds}) AS seeds FULL JOIN items USING (id)`,
    )
    t.strictSame(await count(kept), expected)
  }
})

t.test('a few changes among many seeds are counted, and a mass of changes is said to be skipped', async t => {
  const schema = `CREATE TABLE few AS SELECT generate_series(1, 60000) AS id; ALTER TABLE few ADD PRIMARY KEY (id);
    CREATE TABLE mass AS SELECT generate_series(1, 60000) AS id`
  const kept = await keepAfter(
    server,
    schema,
    'DELETE FROM few WHERE id = 30000; DELETE FROM mass WHERE id % 2 = 0',
  )
  t.match(await count(kept), [
    { table: 'few', added: 0, changed: 0, removed: 1, skipped: undefined },
    { table: 'mass', skipped: String },
  ])
})

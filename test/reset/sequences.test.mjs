import t from 'tap'
import { restore } from '../../dist/index.js'
import { count, value } from '../support/sql.mjs'
import { replacements, supervise } from '../support/supervise.mjs'

const schema = `CREATE TABLE events (id serial PRIMARY KEY); INSERT INTO events DEFAULT VALUES;
  CREATE SEQUENCE down INCREMENT -1`
const add = db => value(db, 'INSERT INTO events DEFAULT VALUES RETURNING id')

for (const verify of ['', '1']) {
  t.test(
    `under sequences: 'continue' an id never repeats within a lease${verify && ', and PGTEST_VERIFY agrees'}`,
    async t => {
      process.env.PGTEST_VERIFY = verify
      const supervisor = supervise(t, { schema, reset: restore({ sequences: 'continue' }) })
      delete process.env.PGTEST_VERIFY
      const db = await supervisor.acquire()
      const ids = []
      const test = async sql => {
        ids.push(await add(db))
        if (sql) await db.query(sql)
        await db.reset()
      }
      await test("SELECT nextval('down')")
      await test()
      await db.query('TRUNCATE events RESTART IDENTITY')
      await db.reset()
      ids.push(await add(db))
      const layer = await db.checkpoint()
      await test()
      await test('ALTER TABLE events ADD extra int')
      t.equal(await count(db, 'events'), 2)
      await db.query('CREATE TABLE made ()')
      await db.checkpoint()
      await test()
      await layer.release()
      await test()
      t.strictSame(ids, [2, 3, 4, 5, 6, 7, 8])
      t.equal(await count(db, 'events'), 1)
      t.equal(await value(db, "SELECT nextval('down')::int"), -2)
      await db.reset()
      await db.release()

      const next = await supervisor.acquire()
      t.strictSame(
        [next.name, await add(next), await value(next, "SELECT nextval('down')::int")],
        [db.name, 2, -1],
      )
      t.strictSame(replacements(supervisor), ['the schema changed'])
    },
  )
}

t.test('any other argument to restore is an error', async t => {
  t.strictSame(restore({ sequences: 'restore' }), restore())
  for (const [args, message] of [
    [[{ sequences: 'continu' }], /Did you mean "continue"/],
    [[{ sequence: 'continue' }], /Did you mean "sequences"/],
    [['users'], /must be an object/],
    [[null], /must be an object/],
    [[{}, 'users'], /takes one argument/],
  ]) {
    t.throws(() => restore(...args), { code: 'INVALID_CONFIG', message })
  }
})

t.test('PGTEST_VERIFY checks a reset to a checkpoint too', async t => {
  process.env.PGTEST_VERIFY = '1'

  const supervisor = supervise(t, { schema: `${schema}; CREATE TABLE hidden (id int)` })
  delete process.env.PGTEST_VERIFY
  const db = await supervisor.acquire()
  await add(db)
  await db.checkpoint()
  await add(db)
  await t.resolves(db.reset())
  // This hides a write from the counters, by a name that is put together where we cannot see it.
  const hide = 'INSERT INTO hidden VALUES (1)'
  if ((await value(db, 'SHOW server_version_num')) < 150_000) return
  await db.query(
    `UPDATE pg_settings SET setting = 'off' WHERE name = 'track_' || 'counts'; ${hide}; RESET ALL`,
  )
  await t.rejects(db.reset(), { code: 'VERIFY_FAILED', message: /public\.hidden/ })
  t.strictSame([await count(db, 'hidden'), await count(db, 'events')], [0, 2])
})

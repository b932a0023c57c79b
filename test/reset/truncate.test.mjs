import t from 'tap'
import { truncateAllTables, truncateAllTablesExcept } from '../../dist/index.js'
import { script } from '../support/processes.mjs'
import { column, count, value } from '../support/sql.mjs'
import { bothUsers, cycle, replacements, supervise } from '../support/supervise.mjs'
import { GUARDED_TABLES, HIERARCHIES, ODD_NAMES } from './schemas.mjs'

for (const [who, connection] of await bothUsers()) {
  await t.test(who, async t => {
    const except = (t, schema, ...names) =>
      supervise(t, { connection, schema, reset: truncateAllTablesExcept(...names) })

    t.test('the first test starts empty too, and excepted tables keep rows, edits and sequences', async t => {
      const schema = `CREATE TABLE a (id serial); CREATE TABLE kept (id serial); CREATE SEQUENCE free START 5;
        INSERT INTO a DEFAULT VALUES; INSERT INTO kept DEFAULT VALUES; SELECT nextval('free')`
      const supervisor = except(t, schema, 'kept')
      const insert = (db, table) => value(db, `INSERT INTO ${table} DEFAULT VALUES RETURNING id`)
      const step = async db => [
        await count(db, 'a'),
        await insert(db, 'a'),
        await insert(db, 'kept'),
        await value(db, "SELECT nextval('free')::int"),
      ]
      t.same(await supervisor.withDatabase(step), [0, 1, 2, 5])
      t.same(await supervisor.withDatabase(step), [0, 1, 3, 5])
    })

    for (const action of ['ON DELETE CASCADE', 'ON DELETE SET NULL', '']) {
      const schema = `
        CREATE TABLE orgs (id int PRIMARY KEY); CREATE TABLE users (id int PRIMARY KEY, org int REFERENCES orgs ${action});
        CREATE TABLE settings (name text, owner int CONSTRAINT owned REFERENCES users ${action});
        INSERT INTO settings VALUES ('theme', NULL);`
      const link =
        'INSERT INTO orgs VALUES (1); INSERT INTO users VALUES (1, 1); UPDATE settings SET owner = 1'

      t.test(
        `an excepted table that refers to an emptied one (${action}) never loses a row or dangles`,
        async t => {
          const supervisor = except(t, schema, 'settings')
          let db = await cycle(supervisor, db =>
            db.query('INSERT INTO orgs VALUES (1); INSERT INTO users VALUES (1, 1)'),
          )
          t.same(replacements(supervisor), [])
          await db.query(link)
          await db.release()
          db = await supervisor.acquire()
          t.same((await db.query('TABLE settings')).rows, [{ name: 'theme', owner: null }])
          t.equal(await count(db, 'users'), 0)

          const refused = {
            code: 'INVALID_EXCEPT_LIST',
            message: /settings refer to public.users by the constraint "owned"/,
          }
          await t.rejects(except(t, schema + link, 'settings').acquire(), refused)
          await t.rejects(except(t, schema + link, 'settings', 'users').acquire(), {
            message: /users_org_fkey/,
          })
        },
      )
    }

    t.test('an entry matches in every schema, in one, a whole schema, or by expression', async t => {
      const tables = ['public.countries', 'ref.countries', 'ref.units']
      const schema = `CREATE SCHEMA ref; ${tables.map(name => `CREATE TABLE ${name} AS SELECT 1`).join(';')}`
      const kept = async entry => {
        const db = await except(t, schema, entry).acquire()
        return Promise.all(tables.map(name => count(db, name)))
      }
      t.same(await kept('countries'), [1, 1, 0])
      t.same(await kept('ref.countries'), [0, 1, 0])
      t.same(await kept('ref.*'), [0, 1, 1])
      t.same(await kept(/^ref\./g), [0, 1, 1])
      await t.rejects(kept('countrys'), {
        code: 'INVALID_EXCEPT_LIST',
        message: /"countrys".*Did you mean "countries"/,
      })
    })

    t.test('a migration tool that each test runs works once, then finds nothing to do', async t => {
      const supervisor = except(t, undefined, 'schema_migrations')
      const migrateAndUse = async db => {
        await db.query('CREATE TABLE IF NOT EXISTS schema_migrations (version int)')
        const due = (await count(db, 'schema_migrations')) === 0
        if (due) await db.query('CREATE TABLE users (id serial); INSERT INTO schema_migrations VALUES (1)')
        return [
          due,
          await value(db, 'INSERT INTO users DEFAULT VALUES RETURNING id'),
          await count(db, 'users'),
        ]
      }
      t.same(await supervisor.withDatabase(migrateAndUse), [true, 1, 1])
      t.same(await supervisor.withDatabase(migrateAndUse), [false, 1, 1])
      t.same(await supervisor.withDatabase(migrateAndUse), [false, 1, 1])
    })

    t.test("an extension's table and view are spared", async t => {
      const schema = `CREATE EXTENSION citext; CREATE TABLE theirs AS SELECT 1 AS n; CREATE VIEW seen AS TABLE theirs;
        ALTER EXTENSION citext ADD TABLE theirs; ALTER EXTENSION citext ADD VIEW seen`
      const db = await cycle(except(t, schema), db => db.query('SELECT 1'))
      t.equal(await count(db, 'seen'), 1)
    })

    t.test('names are taken literally', async t => {
      const supervisor = except(t, ODD_NAMES.schema, 'LineItem', 'a.b', 'My App.q"x', '100%s')
      const db = await cycle(supervisor, db => db.query(ODD_NAMES.fill))
      t.same(
        await ODD_NAMES.filled(db),
        ['"LineItem"', '"a.b"', '"q""x"', '"100%s"'].map(name => `"My App".${name}`),
      )
    })

    t.test(
      'an excepted child is not emptied through its parent, and a partitioned table covers its partitions',
      async t => {
        const fill = db => db.query(HIERARCHIES.fill)
        const children = await cycle(except(t, HIERARCHIES.schema, 'events_1_2', 'dogs'), fill)
        t.same(await HIERARCHIES.counts(children), { events: 1, animals: 1, dogs: 1, hens: 0, eggs: 0 })
        t.equal(await value(children, 'INSERT INTO events VALUES (1, 2) RETURNING id'), 3)
        const parents = await cycle(except(t, HIERARCHIES.schema, 'events'), fill)
        t.same(await HIERARCHIES.counts(parents), { events: 2, animals: 0, dogs: 0, hens: 0, eggs: 0 })
      },
    )

    t.test('materialized views show no old rows, even one that reads another', async t => {
      const schema = `CREATE TABLE a AS SELECT 1 AS n; CREATE MATERIALIZED VIEW m AS TABLE a;
        CREATE MATERIALIZED VIEW total AS SELECT count(*)::int FROM m`
      const db = await cycle(except(t, schema), async db => {
        t.same(await column(db, 'TABLE total'), [0])
        await db.query(
          'INSERT INTO a VALUES (2); REFRESH MATERIALIZED VIEW m; REFRESH MATERIALIZED VIEW total',
        )
      })
      t.same([await count(db, 'm'), await value(db, 'TABLE total')], [0, 0])
    })

    t.test('triggers, rules and row security neither block the reset nor are changed by it', async t => {
      const supervisor = except(t, GUARDED_TABLES.schema)
      const guards = await supervisor.withDatabase(GUARDED_TABLES.guards)
      const db = await cycle(supervisor, db => db.query(GUARDED_TABLES.fill))
      t.same(await GUARDED_TABLES.used(db), [])
      t.same(await GUARDED_TABLES.guards(db), guards)
      t.same(replacements(supervisor), [])
    })

    t.test('no tables at all, or every table excepted, is no error', async t => {
      await t.resolves(
        cycle(supervise(t, { connection, reset: truncateAllTables() }), db => db.query('SELECT 1')),
      )
      const db = await cycle(except(t, 'CREATE TABLE a ()', 'public.*'), db =>
        db.query('INSERT INTO a DEFAULT VALUES'),
      )
      t.equal(await count(db, 'a'), 1)
    })
  })
}

t.test('without a migrator, an entry that never matched is a warning at close', async t => {
  const { status, stderr } = await script(`
    const supervisor = new Supervisor({ reset: pgtest.truncateAllTablesExcept('journal', 'jurnal') })
    await supervisor.withDatabase(db => db.query('CREATE TABLE journal ()'))`)
  t.equal(status, 0)
  t.equal(stderr, 'pgtest: the except-list entry "jurnal" never matched a table\n')
})

t.test("a later run does not inherit an earlier one's schema", async t => {
  const creates = `await new Supervisor({ reset: pgtest.truncateAllTables() }).withDatabase(db => db.query('CREATE TABLE a ()'))`
  for (const run of ['first', 'second']) t.has(await script(creates), { status: 0, complaints: '' }, run)
})

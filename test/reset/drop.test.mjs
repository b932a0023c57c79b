import t from 'tap'
import { dropAllTablesExcept } from '../../dist/index.js'
import { column, count, value } from '../support/sql.mjs'
import { bothUsers, cycle, replacements, supervise } from '../support/supervise.mjs'
import { EVERY_KIND_OF_OBJECT, HIERARCHIES, ODD_NAMES } from './schemas.mjs'

const tables = db =>
  column(db, `SELECT relname FROM pg_class WHERE relkind IN ('r', 'p') AND oid >= 16384 ORDER BY 1`)

for (const [who, connection] of await bothUsers()) {
  await t.test(who, async t => {
    const except = (t, schema, ...names) =>
      supervise(t, { connection, schema, reset: dropAllTablesExcept(...names) })

    t.test('the DDL of one test succeeds again in the next, in the same database', async t => {
      const supervisor = except(t)
      const db = await cycle(supervisor, db => db.query(EVERY_KIND_OF_OBJECT))
      await t.resolves(db.query(EVERY_KIND_OF_OBJECT))
      t.same(replacements(supervisor), [])
    })

    t.test('an excepted table keeps its rows and what it needs, and nothing else stays', async t => {
      const supervisor = except(t, undefined, 'extra.t')
      const db = await cycle(supervisor, db =>
        db.query(`${EVERY_KIND_OF_OBJECT}; INSERT INTO extra.t (m, p, c) VALUES ('ok', 1, 'A')`),
      )
      t.equal(await value(db, "INSERT INTO extra.t (m, c) VALUES ('ok', 'a') RETURNING id"), 2)
      t.equal(await count(db, "extra.t WHERE c = 'a'"), 2)
      const gone =
        "SELECT to_regtype('pair') IS NULL AND to_regproc('one') IS NULL AND to_regclass('s') IS NULL"
      t.equal(await value(db, gone), true)
    })

    t.test(
      "the template's tables go before the first test; its functions and extensions' tables stay",
      async t => {
        const schema = `CREATE TABLE a (); CREATE FUNCTION f() RETURNS int RETURN 1; CREATE SEQUENCE s;
        CREATE EXTENSION citext; CREATE TABLE theirs (); ALTER EXTENSION citext ADD TABLE theirs`
        const supervisor = except(t, schema)
        for (const change of [
          'SELECT',
          'CREATE OR REPLACE FUNCTION f() RETURNS int RETURN 2',
          'DROP FUNCTION f',
          'SELECT',
        ]) {
          await supervisor.withDatabase(async db => {
            t.same([await tables(db), await value(db, "SELECT f() + nextval('s')::int")], [['theirs'], 2])
            await db.query(change)
          })
        }
      },
    )

    t.test(
      'an event trigger neither fires nor costs a clone',
      { skip: Boolean(connection) && 'needs a superuser' },
      async t => {
        const schema = `CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END';
        CREATE EVENT TRIGGER refuse ON sql_drop EXECUTE FUNCTION refuse(); ALTER EVENT TRIGGER refuse ENABLE ALWAYS`
        const supervisor = except(t, schema)
        const db = await cycle(supervisor, db => db.query('CREATE TABLE a ()'))
        t.same([await tables(db), replacements(supervisor)], [[], []])
      },
    )

    t.test('names are taken literally, in every schema', async t => {
      t.same(await tables(await except(t, ODD_NAMES.schema, 'LineItem', "it's").acquire()), [
        'LineItem',
        "it's",
      ])
    })

    t.test("a table that an extension's table needs is refused, not dropped from under it", async t => {
      const schema = `CREATE EXTENSION tcn; CREATE TABLE own (n int); ALTER EXTENSION tcn ADD TABLE own;
        CREATE TABLE log (n int); CREATE RULE logged AS ON INSERT TO own DO ALSO INSERT INTO log VALUES (1)`
      await t.rejects(except(t, schema).acquire(), { code: 'INVALID_EXCEPT_LIST', message: /public\.log/ })
      t.same(await tables(await except(t, schema, 'log').acquire()), ['log', 'own'])
    })

    t.test('an excepted child outlives its parent', async t => {
      const db = await except(t, `${HIERARCHIES.schema}; ${HIERARCHIES.fill}`, 'events_1_2', 'dogs').acquire()
      t.same(await tables(db), ['dogs', 'events_1_2'])
      t.equal(await value(db, 'INSERT INTO dogs DEFAULT VALUES RETURNING id'), 3)
      t.equal(await count(db, 'events_1_2'), 1)
    })

    t.test('an excepted partition outlives the rows that refer to its parent', async t => {
      const schema = `CREATE TABLE orders (id int PRIMARY KEY, follows int) PARTITION BY RANGE (id);
        CREATE TABLE old_orders PARTITION OF orders DEFAULT; INSERT INTO orders VALUES (1, 1);
        CREATE TABLE lines (of int CONSTRAINT "Of order" REFERENCES orders); INSERT INTO lines VALUES (1)`
      const db = await except(t, schema, 'old_orders').acquire()
      t.same([await tables(db), await count(db, 'old_orders')], [['old_orders'], 1])
      const link = 'ALTER TABLE orders ADD CONSTRAINT follows FOREIGN KEY (follows) REFERENCES orders'
      await t.rejects(except(t, `${schema}; ${link}`, 'old_orders').acquire(), {
        code: 'INVALID_EXCEPT_LIST',
        message: /"follows"/,
      })
    })

    t.test(
      'a reference from an excepted table is an error if migrated, and a new clone if a test made it',
      async t => {
        const users = 'CREATE TABLE users (id int PRIMARY KEY)'
        const link = `${users}; ALTER TABLE settings ADD CONSTRAINT owned FOREIGN KEY (owner) REFERENCES users`
        const schema = 'CREATE TABLE settings AS SELECT NULL::int AS owner'
        await t.rejects(except(t, `${schema}; ${link}`, 'settings').acquire(), {
          code: 'INVALID_EXCEPT_LIST',
          message: /"owned"/,
        })
        const db = await cycle(except(t, schema, 'settings'), db => db.query(link))
        t.same([await tables(db), await count(db, 'settings')], [['settings'], 1])
      },
    )
  })
}

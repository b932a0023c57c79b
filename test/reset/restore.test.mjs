import { execFileSync } from 'node:child_process'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import pg from 'pg'
import { from as copyFrom } from 'pg-copy-streams'
import t from 'tap'
import { clientAt, column, count, queryAt, value } from '../support/sql.mjs'
import { bothUsers, cycle, replacements, supervise } from '../support/supervise.mjs'
import { EVERY_KIND_OF_OBJECT, GUARDED_TABLES, HIERARCHIES, ODD_NAMES } from './schemas.mjs'

for (const [who, connection] of await bothUsers()) {
  await t.test(who, async t => {
    const restoring = (t, schema) => supervise(t, { connection, schema })

    t.test("each sequence's next value is a new clone's, even after a rolled-back draw", async t => {
      const supervisor = restoring(
        t,
        `CREATE TABLE a (id serial); CREATE TABLE b (id int GENERATED ALWAYS AS IDENTITY (START WITH 500));
         CREATE SEQUENCE free CACHE 20; CREATE SEQUENCE moved; SELECT setval('moved', 41)`,
      )
      const draw = db =>
        column(db, `SELECT nextval(s)::int FROM unnest('{a_id_seq,b_id_seq,free,moved}'::text[]) s`)
      const db = await cycle(supervisor, async db => {
        t.same(await draw(db), [1, 500, 1, 42])
        await db.query('BEGIN; INSERT INTO a DEFAULT VALUES; INSERT INTO b DEFAULT VALUES; ROLLBACK')
      })
      t.same(await draw(db), [1, 500, 1, 42])
      t.same(replacements(supervisor), [])
    })

    t.test('seed rows that were updated, deleted and added to come back in order', async t => {
      const supervisor = restoring(
        t,
        `CREATE TABLE plans (id serial PRIMARY KEY, name text);
         INSERT INTO plans (name) VALUES ('free'), ('pro'), ('team');
         CREATE TABLE prices (plan int REFERENCES plans ON DELETE CASCADE); INSERT INTO prices VALUES (3), (1)`,
      )
      const edit = db =>
        db.query(`UPDATE plans SET name = 'x' WHERE id = 1; DELETE FROM plans WHERE id = 2;
                  INSERT INTO plans (name) VALUES ('new')`)
      await supervisor.withDatabase(edit)
      const db = await cycle(supervisor, edit)
      t.same(await column(db, 'SELECT name FROM plans'), ['free', 'pro', 'team'])
      t.same(await column(db, 'SELECT plan FROM prices'), [3, 1])
      t.equal(await value(db, "INSERT INTO plans (name) VALUES ('next') RETURNING id"), 4)
      t.same(replacements(supervisor), [])
    })

    t.test('a large seeded table is trimmed if only added to, and replaced if edited', async t => {
      const supervisor = restoring(t, 'CREATE TABLE big AS SELECT generate_series(1, 30000) AS n')
      let db = await cycle(supervisor, db =>
        db.query('INSERT INTO big VALUES (0); UPDATE big SET n = -1 WHERE n = 0'),
      )
      t.equal(await value(db, 'SELECT min(n) FROM big'), 1)
      const setsEstimates = await value(
        db,
        "SELECT current_setting('is_superuser')::boolean OR current_setting('server_version_num')::int >= 180000",
      )
      const lostEstimates = "this user cannot set back the planner's estimates"
      t.same(replacements(supervisor), setsEstimates ? [] : [lostEstimates])
      await db.query('DELETE FROM big WHERE n = 7')
      await db.release()
      db = await supervisor.acquire()
      t.equal(await count(db, 'big'), 30000)
      t.same(replacements(supervisor), [
        setsEstimates ? 'seed rows of a large table were edited' : lostEstimates,
      ])
    })

    t.test('the DDL of one test succeeds again in the next', async t => {
      const db = await cycle(restoring(t), db => db.query(EVERY_KIND_OF_OBJECT))
      await t.resolves(db.query(EVERY_KIND_OF_OBJECT))
    })

    t.test('tables off the search path, or with awkward names, are reset in place', async t => {
      const supervisor = restoring(t, ODD_NAMES.schema)
      const db = await cycle(supervisor, db => db.query(ODD_NAMES.fill))
      t.same(await ODD_NAMES.filled(db), [])
      t.same(replacements(supervisor), [])
    })

    t.test('partitions, inheritance and a foreign-key cycle are reset in place', async t => {
      const supervisor = restoring(t, HIERARCHIES.schema)
      const db = await cycle(supervisor, db => db.query(HIERARCHIES.fill))
      t.same(await HIERARCHIES.counts(db), { events: 0, animals: 0, dogs: 0, hens: 0, eggs: 0 })
      t.same(replacements(supervisor), [])
    })

    t.test('two tests can create the same partition', async t => {
      const create = db => db.query('CREATE TABLE events_2 PARTITION OF events FOR VALUES IN (2)')
      await t.resolves(create(await cycle(restoring(t, HIERARCHIES.schema), create)))
    })

    for (const how of ['', 'CONCURRENTLY']) {
      t.test(`REFRESH MATERIALIZED VIEW ${how} leaves no old rows`, async t => {
        const schema = `CREATE TABLE a (n int); CREATE MATERIALIZED VIEW m AS TABLE a; CREATE UNIQUE INDEX ON m (n)`
        const db = await cycle(restoring(t, schema), db =>
          db.query(`INSERT INTO a VALUES (1); REFRESH MATERIALIZED VIEW ${how} m`),
        )
        t.equal(await count(db, 'm'), 0)
      })
    }

    t.test('triggers, rules and row security neither block the reset nor are changed by it', async t => {
      const supervisor = restoring(t, GUARDED_TABLES.schema)
      const guards = await supervisor.withDatabase(GUARDED_TABLES.guards)
      await supervisor.withDatabase(db => db.query(GUARDED_TABLES.fill))
      const db = await cycle(supervisor, db => db.query(GUARDED_TABLES.fill))
      t.same(await GUARDED_TABLES.used(db), [])
      t.same(await GUARDED_TABLES.guards(db), guards)
      t.same(replacements(supervisor), [])
    })

    t.test("changes to the schema, grants and the database's settings are undone", async t => {
      const supervisor = restoring(
        t,
        `CREATE TABLE a (n int); CREATE TABLE b (); GRANT SELECT ON a TO PUBLIC;
         CREATE FUNCTION f() RETURNS int RETURN 1;
         DO $$ BEGIN
           EXECUTE format('ALTER DATABASE %I SET search_path = "My App", public', current_database());
           EXECUTE format('REVOKE TEMP ON DATABASE %I FROM PUBLIC', current_database());
         END $$`,
      )
      const state = async db => ({
        columns: (await db.query('SELECT * FROM a, b')).fields.length,
        ...(
          await queryAt(
            db.url,
            `SELECT f(), has_table_privilege('public', 'a', 'SELECT') AS reads, current_setting('search_path') AS path,
                    has_database_privilege('public', current_database(), 'TEMP') AS temp`,
          )
        )[0],
      })
      for (const change of [
        'ALTER TABLE a ADD extra int',
        'DROP TABLE b',
        'CREATE OR REPLACE FUNCTION f() RETURNS int RETURN 2',
        'REVOKE SELECT ON a FROM PUBLIC',
        'ALTER DATABASE :db SET search_path = public',
        'GRANT TEMP ON DATABASE :db TO PUBLIC',
      ]) {
        const db = await cycle(supervisor, db => db.query(change.replace(':db', db.name)))
        t.same(
          await state(db),
          { columns: 1, f: 1, reads: true, path: '"My App", public', temp: false },
          change,
        )
        await db.release()
      }
    })

    t.test(
      'no write is missed: by explicit id, COPY, a trigger, or a child process just before release',
      async t => {
        const supervisor = restoring(
          t,
          `CREATE TABLE a (id serial); CREATE TABLE b (n int); CREATE TABLE c (n int); CREATE TABLE d (n int);
         CREATE FUNCTION echo() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO c VALUES (1); RETURN NULL; END';
         CREATE TRIGGER echo AFTER INSERT ON a EXECUTE FUNCTION echo()`,
        )
        const total = db =>
          count(db, '(TABLE a UNION ALL TABLE b UNION ALL TABLE c UNION ALL TABLE d) everything')
        const db = await cycle(supervisor, async db => {
          await db.query('INSERT INTO a VALUES (77)')
          const client = await db.pool.connect()
          await pipeline(Readable.from(['1\n']), client.query(copyFrom('COPY b FROM stdin')))
          client.release()
          const child = `const c = new (require('pg').Client)(); c.connect()
          .then(() => c.query('INSERT INTO d VALUES (1)')).then(() => process.exit())`
          t.equal(await total(db), 3)
          execFileSync(process.execPath, ['-e', child], { env: { ...process.env, ...db.env } })
        })
        t.equal(await total(db), 0)
        t.same(replacements(supervisor), [])
      },
    )

    t.test('a schema with no tables is no trouble', async t => {
      const supervisor = restoring(t, 'SELECT')
      await cycle(supervisor, db => db.query('SELECT 1'))
      t.match(supervisor.stats(), { databasesCreated: { count: 1 }, resets: { restore: { count: 1 } } })
    })
  })
}

t.test('rows come back in insertion order in each of 500 tests over two connections', async t => {
  const supervisor = supervise(t, { schema: 'CREATE TABLE a (id serial PRIMARY KEY, n int, pad text)' })
  const orders = new Set()
  for (let round = 0; round < 500; round++) {
    await supervisor.withDatabase(async db => {
      const clients = [await db.pool.connect(), await db.pool.connect()]
      for (let n = 0; n < 6; n++)
        await clients[n % 2].query("INSERT INTO a (n, pad) VALUES ($1, repeat('x', 60))", [n])
      orders.add(String(await column(clients[0], 'SELECT n FROM a')))
      await clients[1].query('UPDATE a SET n = n + 1')
      for (const client of clients) client.release()
    })
  }
  t.same([...orders], ['0,1,2,3,4,5'])
  t.equal(supervisor.stats().databasesCreated.count, 1)
})

t.test("one test's few deleted rows do not shuffle a pageful of the next test's", async t => {
  const supervisor = supervise(t, { schema: 'CREATE TABLE a (id serial PRIMARY KEY, n int, pad text)' })
  const insert = (client, n) => client.query("INSERT INTO a (n, pad) VALUES ($1, repeat('x', 60))", [n])
  const numbers = Array.from({ length: 60 }, (_, n) => n)
  const db = await cycle(supervisor, db => Promise.all(numbers.slice(30).map(n => insert(db, n))))
  const clients = [await db.pool.connect(), await db.pool.connect()]
  for (const n of numbers) await insert(clients[n % 2], n)
  await clients[0].query('UPDATE a SET pad = pad WHERE n = 0')
  t.same(await column(clients[1], 'SELECT n FROM a'), [...numbers.slice(1), 0])
  for (const client of clients) client.release()
})

t.test('writes made with the counters off, or hidden by resetting them, are found', async t => {
  const supervisor = supervise(t, { schema: 'CREATE TABLE a (n int)' })
  const hidden = 'SET track_counts = off; INSERT INTO a VALUES (1); RESET track_counts'
  const hide = {
    'through db.pool': db => db.query(hidden),
    'through its own client': db => queryAt(db.url, hidden),
    'by pg_stat_reset': async db => {
      await queryAt(db.url, 'INSERT INTO a VALUES (1)')
      await db.query('SELECT pg_stat_reset()')
    },
  }
  for (const [how, test] of Object.entries(hide)) {
    const db = await cycle(supervisor, test)
    t.equal(await count(db, 'a'), 0, how)
    await db.release()
  }
})

t.test(
  'a test has what production has: real locks, notifications, deferred checks, concurrent indexing',
  async t => {
    const schema = `CREATE TABLE jobs (id int PRIMARY KEY, after int REFERENCES jobs DEFERRABLE INITIALLY DEFERRED)`
    const db = await supervise(t, { schema }).acquire(t)
    const [one, two] = [await db.pool.connect(), await db.pool.connect()]
    await one.query('INSERT INTO jobs VALUES (1), (2)')

    const claim = async client => {
      await client.query('BEGIN')
      return value(client, 'SELECT id FROM jobs ORDER BY id FOR UPDATE SKIP LOCKED LIMIT 1')
    }
    t.same([await claim(one), await claim(two)], [1, 2])
    await two.query('COMMIT; LISTEN news')
    await one.query('INSERT INTO jobs VALUES (3, 99)')
    await t.rejects(one.query('COMMIT'), { code: '23503' })

    const heard = new Promise(resolve => two.once('notification', resolve))
    await one.query("NOTIFY news, 'hello'")
    t.match(await heard, { payload: 'hello' })
    await t.resolves(one.query('CREATE INDEX CONCURRENTLY ON jobs (after)'))
    one.release()
    two.release()
  },
)

t.test('db.reset()', async t => {
  const schema = 'CREATE SEQUENCE s CACHE 10; CREATE TABLE a (id serial, n int); INSERT INTO a (n) VALUES (0)'

  t.test("keeps the name and a global client's connection, though that client hides its writes", async t => {
    const supervisor = supervise(t, { schema })
    const db = await supervisor.acquire(t)
    const client = await clientAt(db.url)
    for (let round = 0; round < 3; round++) {
      t.same(await column(client, 'SELECT n FROM a'), [0])
      t.equal(await value(client, "INSERT INTO a (n) VALUES (nextval('s')) RETURNING id + n"), 3)
      await db.query('UPDATE a SET n = 9')
      await db.reset()
    }
    await client.end()
    t.same(replacements(supervisor), [])
  })

  t.test('rebuilds under the same name after DDL, and a pool with no error listener reconnects', async t => {
    const db = await supervise(t, { schema }).acquire(t)
    const pool = new pg.Pool(db.config)
    await pool.query('DROP TABLE a')
    await db.reset()
    t.equal(await count(pool, 'a'), 1)
    t.equal(await count(db, 'a'), 1)
    await pool.end()
  })

  t.test('ends a transaction that would have undone it', async t => {
    const db = await supervise(t, { schema }).acquire(t)
    const client = await clientAt(db.url)
    await client.query('BEGIN; INSERT INTO a (n) VALUES (1)')
    await db.reset()
    await t.rejects(client.query('COMMIT'))
    t.equal(await count(db, 'a'), 1)
  })
})

// A lease must be what a database is on which the migrations have just been run, to the planner and to sessions too.
import t from 'tap'
import { truncateAllTables } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { clientAt, column, count, queryAt, value } from '../support/sql.mjs'
import { cycle, replacements, supervise } from '../support/supervise.mjs'

// A server of our own, because one test changes a role's settings.
const server = await startPrivateServer({ autovacuum: 'off' })
t.teardown(server.remove)
const USERS = [
  ['as a superuser', server.url, true],
  ['with only CREATEDB', await server.user('maker'), false],
]

/** What `test` gives on a database that plain SQL has just migrated. */
async function freshly(schema, test) {
  await server.query('CREATE DATABASE fresh TEMPLATE template0')
  const url = server.urlFor('postgres', 'fresh')
  await queryAt(url, schema)
  const client = await clientAt(url)
  try {
    return await test(client)
  } finally {
    await client.end()
    await server.query('DROP DATABASE fresh WITH (FORCE)')
  }
}

const LIBRARY = `
  CREATE TABLE authors (id serial PRIMARY KEY, name text);
  CREATE TABLE books (id serial PRIMARY KEY, author int REFERENCES authors, title text)`
const WITH_FANS = [
  LIBRARY,
  ...[1, 2, 3, 4].map(n => `CREATE TABLE fans${n} (author int REFERENCES authors)`),
].join(';')
const JOIN = `SELECT title FROM authors JOIN books ON author = authors.id WHERE books.id = any('{1,2,3,4}')`

async function fillAndJoin(db) {
  await db.query(`INSERT INTO authors (name) VALUES ('a'), ('b');
                  INSERT INTO books (author, title) VALUES (1, 'a1'), (2, 'b1'), (1, 'a2'), (2, 'b2')`)
  return { plan: await column(db, `EXPLAIN (COSTS OFF) ${JOIN}`), titles: await column(db, JOIN) }
}
const freshJoin = await freshly(LIBRARY, fillAndJoin)

for (const [who, connection, superuser] of USERS) {
  await t.test(who, async t => {
    const using = (t, schema, options) => supervise(t, { connection, schema, ...options })

    t.test('a join has the plan and order of a migrated database, in every lease', async t => {
      const supervisor = using(t, LIBRARY)
      for (const lease of ['first', 'second', 'third']) {
        t.strictSame(await supervisor.withDatabase(fillAndJoin), freshJoin, lease)
      }
      t.strictSame(replacements(supervisor), [])
    })

    t.test('a table that many refer to is reset without them, whether it is seeded or not', async t => {
      const files = "SELECT relfilenode FROM pg_class WHERE relname ~ '^fans' ORDER BY 1"
      for (const seeds of ['', "INSERT INTO authors VALUES (9, 'seed')"]) {
        const schema = `${WITH_FANS}; ${seeds}`
        const [fresh, supervisor] = [await freshly(schema, fillAndJoin), using(t, schema)]
        const first = await supervisor.withDatabase(db => fillAndJoin(db).then(() => column(db, files)))
        const db = await supervisor.acquire()
        t.strictSame([await fillAndJoin(db), await column(db, files)], [fresh, first])
        // This has the catalogs compared by their content.
        await db.query('TRUNCATE authors CASCADE; CREATE TABLE added (n int)')
        await db.reset()
        t.strictSame([await fillAndJoin(db), replacements(supervisor)], [fresh, []])
        await db.release()
      }
    })

    t.test("constants of such a table's row type go on working, stored or in a session's plans", async t => {
      for (const [body, gateway] of [
        ["RETURN ('(1,a)'::authors)::text", true],
        ["LANGUAGE plpgsql AS $$ DECLARE one authors := '(1,a)'::authors; BEGIN RETURN one; END $$", true],
        ["LANGUAGE plpgsql AS $$ DECLARE one authors := '(1,a)'::authors; BEGIN RETURN one; END $$", false],
      ]) {
        const schema = `${WITH_FANS}; CREATE FUNCTION someone() RETURNS text ${body}`
        const supervisor = using(t, schema, { gateway })
        const db = await supervisor.acquire()
        const client = await clientAt(db.url)
        await client.query('SELECT someone(); INSERT INTO authors DEFAULT VALUES')
        await db.reset()
        t.strictSame([await value(client, 'SELECT someone()'), replacements(supervisor)], ['(1,a)', []])
        await client.end()
        await db.release()
      }
    })

    t.test("a migration's statistics stay, and a test's go", async t => {
      const supervisor = using(t, `${LIBRARY}; CREATE TABLE known AS SELECT 1 AS n; ANALYZE known`)
      const db = await cycle(supervisor, db => fillAndJoin(db).then(() => db.query('ANALYZE authors, books')))
      t.strictSame(await column(db, "SELECT tablename FROM pg_stats WHERE schemaname = 'public'"), ['known'])
      t.strictSame(await fillAndJoin(db), freshJoin)
      t.strictSame(replacements(supervisor), superuser ? [] : ['ANALYZE gathered statistics'])
    })

    t.test("PL/pgSQL does not keep the last test's values, time zone or record", async t => {
      const supervisor = using(
        t,
        `CREATE TABLE rates (rate int);
         CREATE FUNCTION look_up() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT rate FROM rates';
         CREATE FUNCTION rate() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN look_up(); END';
         CREATE FUNCTION noon() RETURNS timestamptz LANGUAGE plpgsql
           AS $$ BEGIN RETURN '2020-01-01 12:00'::timestamptz; END $$;
         CREATE FUNCTION field(query text) RETURNS text LANGUAGE plpgsql
           AS 'DECLARE r record; BEGIN EXECUTE query INTO r; RETURN r.x; END'`,
      )
      const call = async (db, rate, zone, x) => {
        await db.query(`INSERT INTO rates VALUES (${rate}); SET TIME ZONE '${zone}'`)
        const sql = 'SELECT concat_ws($2, rate(), noon()::time, field($1))'
        return value(db, sql, [`SELECT ${x} AS x`, ' '])
      }
      const db = await cycle(supervisor, db => call(db, 1, 'Asia/Tokyo', '1'))
      t.equal(await call(db, 2, 'UTC', 'current_schema::text'), '2 12:00:00 public')
    })

    t.test('a read-only default that came and went does not stick to a connection', async t => {
      const supervisor = using(t, 'CREATE TABLE a (n int)')
      for (const target of [db => `DATABASE ${db.name}`, () => 'ROLE CURRENT_USER']) {
        const db = await cycle(supervisor, async db => {
          const first = await db.pool.connect()
          await first.query(`ALTER ${target(db)} SET default_transaction_read_only = on`)
          const second = await db.pool.connect()
          t.equal(await value(second, 'SHOW transaction_read_only'), 'on')
          await first.query(`ALTER ${target(db)} RESET default_transaction_read_only`)
          first.release()
          second.release()
        })
        const clients = [await db.pool.connect(), await db.pool.connect()]
        for (const client of clients) await t.resolves(client.query('INSERT INTO a VALUES (1)'))
        for (const client of clients) client.release()
        await db.release()
      }
    })

    t.test("a GiST index that a test filled breaks ties as a new database's does", async t => {
      const schema = 'CREATE TABLE places (id int, spot point); CREATE INDEX ON places USING gist (spot)'
      const nearest = async db => {
        await db.query(`SET enable_seqscan = off;
          INSERT INTO places SELECT g, point(x, y)
          FROM unnest('{50,-50,0,0,30,-30,40,-40}'::int[], '{0,0,50,-50,40,-40,-30,30}'::int[])
            WITH ORDINALITY AS circle (x, y, g)`)
        return [
          await column(db, "SELECT id FROM places ORDER BY spot <-> '(0,0)'"),
          await value(db, "SELECT pg_relation_size('places_spot_idx')"),
        ]
      }
      const supervisor = using(t, schema)
      const db = await cycle(supervisor, db =>
        db.query(
          'INSERT INTO places SELECT g, point(g % 100 - 50, g / 100 - 50) FROM generate_series(1, 10000) g',
        ),
      )
      t.strictSame(await nearest(db), await freshly(schema, nearest))
      t.strictSame(replacements(supervisor), [])
    })

    t.test('so does one that was built over seed rows, after a test has edited them', async t => {
      const schema = `CREATE TABLE places AS SELECT id, point(id % 5, id % 3) AS spot FROM generate_series(1, 5) id;
        CREATE INDEX ON places USING gist (spot)`
      const nearest = async db => {
        await db.query("SET enable_seqscan = off; INSERT INTO places SELECT generate_series(6, 11), '(0,0)'")
        return column(db, "SELECT id FROM places ORDER BY spot <-> '(1,1)'")
      }
      const db = await cycle(using(t, schema), db => db.query('DELETE FROM places'))
      t.strictSame(await nearest(db), await freshly(schema, nearest))
    })

    t.test('GiST and hash indexes keep their files until they grow, and are then as migrated', async t => {
      const schema = `CREATE TABLE places (id int, spot point); CREATE INDEX spots ON places USING gist (spot);
        INSERT INTO places SELECT id, point(id % 5, id % 3) FROM generate_series(1, 5) id;
        CREATE TABLE visits (id int); CREATE INDEX ids ON visits USING hash (id)`
      const files = "SELECT relfilenode FROM pg_class WHERE relname IN ('spots', 'ids') ORDER BY relname"
      const add = (db, rows) =>
        db.query(`INSERT INTO places SELECT id, point(id % 4, 1) FROM generate_series(6, 5 + ${rows}) id;
                  INSERT INTO visits SELECT 7 FROM generate_series(1, ${rows})`)
      const shapes = async db => {
        await db.query('SET enable_seqscan = off')
        await add(db, 6)
        return [
          await column(db, "SELECT id FROM places ORDER BY spot <-> '(1,1)'"),
          await column(db, "SELECT pg_relation_size(unnest('{spots,ids}'::regclass[]))"),
        ]
      }
      const [fresh, supervisor] = [await freshly(schema, shapes), using(t, schema)]
      const db = await supervisor.acquire(t)
      const first = await column(db, files)
      const setsEstimates = superuser || (await value(db, 'SHOW server_version_num')) >= 180_000
      await add(db, 3)
      await db.reset()
      if (setsEstimates) t.strictSame(await column(db, files), first)
      t.strictSame(await shapes(db), fresh, 'after a few rows')
      await add(db, 450)
      await db.reset()
      t.strictSame(await shapes(db), fresh, 'after so many that both had grown')
      t.strictSame(replacements(supervisor), [])
    })

    t.test("a write to a parent opens no gaps among its child's seeds", async t => {
      const supervisor = using(
        t,
        `CREATE TABLE parent (id int, body text); CREATE TABLE child () INHERITS (parent);
         INSERT INTO child SELECT g, repeat('n', 100 + g * 37 % 300) FROM generate_series(1, 200) g`,
      )
      const db = await cycle(supervisor, db => db.query('INSERT INTO parent VALUES (0)'))
      await db.query('INSERT INTO child VALUES (9999)')
      t.equal((await column(db, 'SELECT id FROM child')).at(-1), 9999)
      t.strictSame(replacements(supervisor), [])
    })

    t.test('after a temporary table, temp_buffers can be set, and its schema is empty', async t => {
      const supervisor = using(t, 'CREATE TABLE a ()')
      const db = await cycle(supervisor, db => db.query('CREATE TEMP TABLE scratch AS SELECT 1'))
      await t.resolves(db.query("SET temp_buffers = '16MB'"))
      t.equal(await count(db, "pg_class WHERE relpersistence = 't'"), 0)
      t.strictSame(replacements(supervisor), [])
    })

    for (const [name, reset, seeds] of [
      ['restore', undefined, [1]],
      ['truncate', truncateAllTables(), []],
    ]) {
      t.test(`${name} resets a published table with no key in place`, async t => {
        const schema = `CREATE TABLE empty (n int); CREATE TABLE seeded AS SELECT 1 AS n;
                        CREATE PUBLICATION changes FOR TABLE empty, seeded`
        const supervisor = using(t, schema, { reset })
        const db = await cycle(supervisor, db =>
          db.query('INSERT INTO empty VALUES (2); INSERT INTO seeded VALUES (2)'),
        )
        t.strictSame(await column(db, 'TABLE empty UNION ALL TABLE seeded'), seeds)
        await t.rejects(db.query('DELETE FROM seeded'), /replica identity/, 'and leaves it without a key')
        t.strictSame(replacements(supervisor), [])
      })
    }

    t.test("a test's own TRUNCATE is undone in place", async t => {
      const supervisor = using(
        t,
        `${LIBRARY}; CREATE TABLE plans (id serial PRIMARY KEY, name text); INSERT INTO plans (name) VALUES ('z'), ('a')`,
      )
      for (const tables of ['authors', 'plans', 'authors, books, plans']) {
        const db = await cycle(supervisor, async db => {
          await fillAndJoin(db)
          await db.query(`TRUNCATE ${tables} RESTART IDENTITY CASCADE; INSERT INTO authors DEFAULT VALUES`)
        })
        t.strictSame(await fillAndJoin(db), freshJoin, tables)
        t.equal(await value(db, "INSERT INTO plans (name) VALUES ('new') RETURNING id"), 3)
        t.strictSame(await column(db, 'SELECT name FROM plans'), ['z', 'a', 'new'])
        await db.release()
      }
      t.strictSame(replacements(supervisor), [])
    })

    t.test(
      'objects that a test only added are dropped in place, and a changed one costs a clone',
      async t => {
        const supervisor = using(t, LIBRARY)
        const add = db =>
          db.query(`CREATE TABLE reviews (id serial PRIMARY KEY, book int REFERENCES books);
                  CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'no'; END $$;
                  CREATE TRIGGER refuse BEFORE INSERT ON authors EXECUTE FUNCTION refuse();
                  CREATE INDEX by_author ON books (author)`)
        await supervisor.withDatabase(add)
        const db = await cycle(supervisor, add)
        t.strictSame(await fillAndJoin(db), freshJoin)
        t.strictSame(replacements(supervisor), [])
        await db.query('ALTER TABLE books ADD year int')
        await db.reset()
        t.strictSame(replacements(supervisor), ['the schema changed'])
      },
    )
  })
}

t.test("a gateway's client that leaves the counters off hides no writes from later resets", async t => {
  const db = await supervise(t, {
    connection: server.url,
    gateway: true,
    schema: 'CREATE TABLE a (n int)',
  }).acquire()
  const client = await clientAt(db.url)
  for (const test of [
    'SET track_counts = off',
    'INSERT INTO a VALUES (1)',
    'INSERT INTO a VALUES (2); RESET ALL',
  ]) {
    await client.query(test)
    await db.reset()
    t.equal(await count(db, 'a'), 0, test)
  }
  await client.end()
})

t.test(
  'new rows land as after a VACUUM FULL, once a migration has dropped a column of the seeds',
  async t => {
    const schema = `CREATE TABLE a (id int, note text, dropped int);
    INSERT INTO a SELECT n, repeat('n', n * 37 % 90), n FROM generate_series(1, 300) n;
    ALTER TABLE a DROP COLUMN dropped`
    const addShortRows = async db => {
      await db.query('INSERT INTO a SELECT generate_series(1001, 1300)')
      return String(await column(db, 'SELECT id FROM a'))
    }
    const fresh = await freshly(schema, db => db.query('VACUUM FULL a').then(() => addShortRows(db)))
    for (const sql of ['TRUNCATE a', 'INSERT INTO a VALUES (0)']) {
      const db = await cycle(supervise(t, { connection: server.url, schema }), db => db.query(sql))
      t.equal(await addShortRows(db), fresh, sql)
      await db.release()
    }
  },
)

t.test(
  'a seeded table that migrations left with holes is reset in place, in its order and with its estimates',
  async t => {
    const look = async db => {
      const seen = [
        await column(db, 'SELECT id FROM seeded'),
        await value(db, "SELECT (relpages, reltuples)::text FROM pg_class WHERE relname = 'seeded'"),
      ]
      await db.query("INSERT INTO seeded (name) VALUES ('a')")
      return seen
    }
    for (const change of [
      "UPDATE seeded SET name = name || '!' WHERE id % 3 = 0",
      'DELETE FROM seeded WHERE id % 3 = 0',
      'ALTER TABLE seeded DROP note',
    ]) {
      const schema = `CREATE TABLE seeded (id serial PRIMARY KEY, name text, note text);
      INSERT INTO seeded (name, note) SELECT repeat('n', n % 50), md5(n::text) FROM generate_series(1, 600) n; ${change}`
      const fresh = await freshly(schema, look)
      const supervisor = supervise(t, { connection: server.url, schema })
      for (let lease = 0; lease < 3; lease++) t.strictSame(await supervisor.withDatabase(look), fresh, change)
      t.strictSame(replacements(supervisor), [])
    }
  },
)

t.test(
  'the planner expects as many rows of a measured table, though packing it has changed its size',
  async t => {
    const look = async db => [
      /rows=\d+/.exec(await value(db, 'EXPLAIN TABLE seeded'))[0],
      await value(db, "SELECT reltuples FROM pg_class WHERE relname = 'seeded'"),
    ]
    const size = db => value(db, "SELECT pg_relation_size('seeded')")
    for (const change of [
      'DELETE FROM seeded WHERE id % 3 = 0',
      "ALTER TABLE seeded ADD late text DEFAULT repeat('l', 40)",
    ]) {
      const schema = `CREATE TABLE seeded AS SELECT id, md5(id::text) FROM generate_series(1, 900) id; ANALYZE seeded; ${change}`
      const supervisor = supervise(t, { connection: server.url, schema })
      const db = await cycle(supervisor, db => db.query('INSERT INTO seeded VALUES (0)'))
      t.not(await size(db), await freshly(schema, size))
      t.strictSame([await look(db), replacements(supervisor)], [await freshly(schema, look), []], change)
      await db.release()
    }
  },
)

t.test('counts that a direct client publishes late do not add up to a clone', async t => {
  const names = Array.from({ length: 120 }, (_, n) => `t${n}`)
  const schema = names.map(name => `CREATE TABLE ${name} (n int)`).join(';')
  const supervisor = supervise(t, { connection: server.url, schema })
  const db = await supervisor.acquire()
  const client = await clientAt(db.url)
  // A session publishes its counts at most once a second, so these few resets come before it does.
  for (const some of [names.slice(0, 60), names.slice(60)]) {
    await client.query(some.map(name => `INSERT INTO ${name} VALUES (1)`).join(';'))
    await db.reset()
  }
  await client.query('SELECT pg_sleep(1.1)')
  await db.reset()
  t.equal(await count(client, 't0'), 0)
  t.strictSame(replacements(supervisor), [])
  await client.end()
})

// A statement that names track_counts makes the next reset a scan.
for (const [way, last] of [
  ['as a rule', 'SELECT'],
  ['after a scan', 'SHOW track_counts'],
]) {
  t.test(
    `without a superuser, a clone takes the place of very many checks of foreign keys, ${way}`,
    async t => {
      const referrers = Array.from({ length: 90 }, (_, n) => `CREATE TABLE r${n} (id int REFERENCES hub)`)
      const schema = `CREATE TABLE hub (id int PRIMARY KEY, note text); ${referrers.join(';')}`
      const supervisor = supervise(t, { connection: USERS[1][1], schema })
      const db = await supervisor.acquire()
      for (const [rows, end, reasons] of [
        [5, 'COMMIT', []],
        [400, 'ROLLBACK', []],
        [400, 'COMMIT', ['too much was written']],
      ]) {
        await db.query(`BEGIN; INSERT INTO hub SELECT generate_series(1, ${rows}); ${end}`)
        await db.query(last)
        await db.reset()
        t.strictSame([await count(db, 'hub'), replacements(supervisor)], [0, reasons])
      }
    },
  )
}

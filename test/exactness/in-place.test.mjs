// Faults that the property test found, or that it led to. In each, the reset must also keep the database, or say why not.
import t from 'tap'
import {
  dropAllTablesExcept,
  restore,
  Supervisor,
  truncateAllTables,
  truncateAllTablesExcept,
} from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { clientAt, column, count, migratorOf, queryAt, value } from '../support/sql.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const maker = await server.user('maker')
const [{ version }] = await server.query(
  `SELECT current_setting('server_version_num')::int / 10000 AS version`,
)

const SEEDS = rows => `
  CREATE TABLE notes (id int PRIMARY KEY, body text);
  INSERT INTO notes SELECT g, repeat('n', 100 + g * 37 % 300) FROM generate_series(1, ${rows}) g`

async function lease(t, script, { connection = server.url, reset = restore() } = {}) {
  const supervisor = new Supervisor({ migrator: migratorOf(script), connection, reset, max: 1 })
  t.teardown(() => supervisor.close())
  const db = await supervisor.acquire(t)
  const resetInPlace = async () => {
    await db.reset()
    t.strictSame(supervisor.stats().replacements, {}, 'nothing was replaced')
  }
  return { supervisor, db, resetInPlace }
}

/** A client that is past the gateway may be holding back its counts, so a reset meanwhile has to scan. */
async function whileVisited(db, work) {
  const client = await clientAt(db.directUrl)
  await work().finally(() => client.end())
}

async function lastAfterInsert(db) {
  await db.query('INSERT INTO notes VALUES (9999)')
  return (await column(db, 'SELECT id FROM notes')).at(-1)
}

t.test('a scan finds the catalogs unchanged, however many transactions have passed', async t => {
  const { supervisor, db, resetInPlace } = await lease(t, SEEDS(1))
  await db.query('SET track_counts = off; INSERT INTO notes VALUES (2)')
  await resetInPlace()
  t.equal(supervisor.stats().resets.restore.scans, 1)
})

t.test('a user with only CREATEDB can scan a database that holds a large object', async t => {
  const { supervisor, db, resetInPlace } = await lease(t, `SELECT lo_from_bytea(7, 'abc')`, {
    connection: maker,
  })
  await whileVisited(db, resetInPlace)
  t.equal(supervisor.stats().resets.restore.scans, 1)
  await db.query(`SELECT lo_put(7, 0, 'x')`)
  const visitor = (await clientAt(db.url)).on('error', () => {})
  await db.reset()
  await visitor.end()
  t.equal(String(await value(db, 'SELECT lo_get(7)')), 'abc', 'and sees an edit to it')
})

t.test('pg_stat_reset() does not make our own connections look like visitors', async t => {
  const { supervisor, db } = await lease(t, SEEDS(1))
  await db.query(`SET app.tenant = 'a'; SELECT pg_stat_reset()`)
  await db.release()
  await supervisor.acquire(t)
  t.strictSame(supervisor.stats().replacements, {})
})

t.test("a visitor's rows go, however low pg_stat_reset() has left the count of sessions", async t => {
  const { db, resetInPlace } = await lease(t, SEEDS(1))
  await Promise.all([1, 2, 3, 4].map(() => db.query('SELECT pg_sleep(0.05)')))
  await db.query('SELECT pg_stat_reset()')
  await whileVisited(db, resetInPlace)
  await queryAt(db.directUrl, 'INSERT INTO notes VALUES (2)')
  await resetInPlace()
  t.equal(await count(db, 'notes'), 1)
})

t.test('seed rows go back into a table with no columns', async t => {
  const { db, resetInPlace } = await lease(t, 'CREATE TABLE bare (); INSERT INTO bare DEFAULT VALUES')
  await db.query('DELETE FROM bare')
  await resetInPlace()
  t.equal(await count(db, 'bare'), 1)
})

t.test('seed rows go back past a check that counts on the search_path', async t => {
  const { db, resetInPlace } = await lease(
    t,
    `${SEEDS(2)};
     CREATE FUNCTION least_id() RETURNS int RETURN 1;
     CREATE FUNCTION is_fine(id int) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN id >= least_id(); END';
     ALTER TABLE notes ADD CHECK (is_fine(id))`,
  )
  await db.query('DELETE FROM notes')
  await resetInPlace()
  t.equal(await count(db, 'notes'), 2)
})

t.test(
  'a new row follows the seeds, in the first test as in later ones, though the migrator left a hole',
  async t => {
    const { db, resetInPlace } = await lease(t, `${SEEDS(5)}; DELETE FROM notes WHERE id = 2`)
    t.equal(await lastAfterInsert(db), 9999)
    await db.query('DELETE FROM notes WHERE id = 1')
    await resetInPlace()
    t.equal(await lastAfterInsert(db), 9999)
  },
)

for (const [what, sql] of [
  ['an insert', 'INSERT INTO notes VALUES (1000)'],
  ['a vacuum', 'VACUUM notes'],
  [
    'a long insert that was rolled back',
    'BEGIN; INSERT INTO notes SELECT generate_series(1000, 1500); ROLLBACK',
  ],
]) {
  t.test(`a short row follows several pages of seeds, after ${what}`, async t => {
    const { db, resetInPlace } = await lease(t, SEEDS(200))
    const size = () => value(db, `SELECT pg_relation_size('notes')`)
    const first = await size()
    for (const run of [() => db.query(sql), () => queryAt(db.url, sql)]) {
      await run()
      await resetInPlace()
      t.equal(await size(), first)
      t.equal(await lastAfterInsert(db), 9999)
      await resetInPlace()
    }
  })
}

t.test('a table that COPY filled, and left with spare pages, is the same in every test', async t => {
  const file = server.write('notes.tsv', Array.from({ length: 4000 }, (_, id) => `${id}\tnote\n`).join(''))
  const script = `CREATE TABLE notes (id int PRIMARY KEY, body text); COPY notes FROM '${file}'`
  const { db, resetInPlace } = await lease(t, script)
  const size = () => value(db, `SELECT pg_relation_size('notes')`)
  const first = await size()
  t.equal(await lastAfterInsert(db), 9999)
  await resetInPlace()
  t.equal(await size(), first)
})

t.test("truncate keeps the migrator's large object after a test has granted it", async t => {
  const { db, resetInPlace } = await lease(t, `SELECT lo_from_bytea(7, 'abc')`, {
    reset: truncateAllTables(),
  })
  await db.query(`GRANT SELECT ON LARGE OBJECT 7 TO PUBLIC; SELECT lo_create(8)`)
  await resetInPlace()
  t.strictSame(await column(db, 'SELECT oid FROM pg_largeobject_metadata'), [7])
})

for (const [who, connection] of Object.entries({ superuser: server.url, maker })) {
  t.test(`a reset as ${who} does not fire a partition's copy of a constraint trigger`, async t => {
    const script = `CREATE TABLE log (); CREATE TABLE parted (n int) PARTITION BY LIST (n);
      CREATE TABLE part PARTITION OF parted DEFAULT; INSERT INTO parted VALUES (1);
      CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO public.log DEFAULT VALUES; RETURN NULL; END';
      CREATE CONSTRAINT TRIGGER noted AFTER INSERT ON parted INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note();
      ALTER TABLE parted ENABLE ALWAYS TRIGGER noted`
    const { db, resetInPlace } = await lease(t, script, { connection })
    await db.query('DELETE FROM parted')
    await resetInPlace()
    t.strictSame([await count(db, 'parted'), await count(db, 'log')], [1, 0])
  })
}

const FORCED = `
  CREATE POLICY odd ON notes USING (id % 2 = 1);
  ALTER TABLE notes ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`

t.test('seed rows that forced row security hides from their owner go back too', async t => {
  const { db, resetInPlace } = await lease(t, `${SEEDS(4)}; ${FORCED}`, { connection: maker })
  await whileVisited(db, resetInPlace)
  await db.query('DELETE FROM notes')
  await resetInPlace()
  t.strictSame(await column(db, 'SELECT id FROM notes'), [1, 3])
  await db.query('ALTER TABLE notes NO FORCE ROW LEVEL SECURITY')
  t.strictSame(await column(db, 'SELECT id FROM notes'), [1, 2, 3, 4])
})

t.test('statistics that forced row security hides are found, and nothing else is taken for them', async t => {
  const { supervisor, db, resetInPlace } = await lease(t, `${SEEDS(4)}; ${FORCED}`, { connection: maker })
  await db.query('REINDEX TABLE notes')
  await resetInPlace()
  await db.query('ANALYZE notes; TRUNCATE notes')
  await db.reset()
  t.strictSame(Object.keys(supervisor.stats().replacements), ['ANALYZE gathered statistics'])
})

t.test('truncate can look for references into a table with forced row security', async t => {
  const script = `${SEEDS(4)}; CREATE TABLE pins (note int REFERENCES notes); ${FORCED}`
  const { db } = await lease(t, script, { connection: maker, reset: truncateAllTablesExcept('pins') })
  t.equal(await count(db, 'notes'), 0)
})

t.test('truncate refreshes a materialized view of an excepted table that a test has edited', async t => {
  const script = `${SEEDS(2)}; CREATE MATERIALIZED VIEW ids AS SELECT id FROM notes`
  const { db, resetInPlace } = await lease(t, script, { reset: truncateAllTablesExcept('notes') })
  await db.query('DELETE FROM notes WHERE id = 1')
  await resetInPlace()
  t.strictSame(await column(db, 'SELECT id FROM ids'), [2])
})

t.test(
  'a scan frees the room that a rolled-back row took among the seeds',
  { skip: version < 15 },
  async t => {
    const { db, resetInPlace } = await lease(t, SEEDS(2))
    await db.query('BEGIN; INSERT INTO notes VALUES (3); ROLLBACK')
    await db.query('SELECT pg_stat_force_next_flush()')
    await whileVisited(db, resetInPlace)
    t.equal(await value(db, 'INSERT INTO notes VALUES (3) RETURNING ctid'), '(0,3)')
  },
)

const NOT_VALID = {
  check: limit => `ALTER TABLE notes ADD CHECK (id < ${limit}) NOT VALID`,
  "domain's check": limit => `
    CREATE DOMAIN small AS int; ALTER TABLE notes ALTER id TYPE small;
    ALTER DOMAIN small ADD CHECK (VALUE < ${limit}) NOT VALID`,
  'foreign key': limit => `
    CREATE TABLE ids (id int PRIMARY KEY); INSERT INTO ids SELECT generate_series(1, ${limit} - 1);
    ALTER TABLE notes ADD FOREIGN KEY (id) REFERENCES ids NOT VALID`,
}

for (const [what, constraint] of Object.entries(NOT_VALID)) {
  t.test(`seed rows that meet a NOT VALID ${what} go back`, async t => {
    const { db, resetInPlace } = await lease(t, `${SEEDS(3)}; ${constraint(9)}`, { connection: maker })
    await db.query('DELETE FROM notes')
    await resetInPlace()
    t.equal(await count(db, 'notes'), 3)
  })

  t.test(`seed rows that break a NOT VALID ${what} are given as the reason for a new clone`, async t => {
    const { supervisor, db } = await lease(t, `${SEEDS(3)}; ${constraint(3)}`, { connection: maker })
    await db.query('DELETE FROM notes')
    await db.reset()
    // Before PostgreSQL 18, what this user lacks first is a way to give the table a new file.
    const reason = version >= 18 ? /^seed rows break a NOT VALID constraint$/ : /cannot set back/
    t.match(Object.entries(supervisor.stats().replacements), [
      [reason, { examples: [{ detail: 'public.notes' }] }],
    ])
    t.equal(await count(db, 'notes'), 3)
  })
}

t.test('a superuser puts back seed rows that break a NOT VALID foreign key', async t => {
  const { db, resetInPlace } = await lease(t, `${SEEDS(3)}; ${NOT_VALID['foreign key'](3)}`)
  await db.query('DELETE FROM notes')
  await resetInPlace()
  t.equal(await count(db, 'notes'), 3)
})

t.test('trying a NOT VALID constraint leaves it so, and fires no event trigger', async t => {
  const script = `${SEEDS(3)}; ${NOT_VALID.check(9)}; CREATE SEQUENCE fired;
    CREATE FUNCTION fire() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('public.fired'); END $$;
    CREATE EVENT TRIGGER fire ON ddl_command_start EXECUTE FUNCTION fire(); ALTER EVENT TRIGGER fire ENABLE ALWAYS`
  const { db } = await lease(t, script)
  t.equal(await value(db, 'SELECT is_called FROM fired'), false)
  t.equal(await count(db, 'pg_constraint WHERE NOT convalidated'), 1)
})

t.test("drop frees an excepted partition from the rows of an extension's table that a test made", async t => {
  const { db, resetInPlace } = await lease(t, 'CREATE TABLE kept (id int PRIMARY KEY)', {
    reset: dropAllTablesExcept('kept'),
  })
  await db.query(`
    CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY LIST (id); ALTER TABLE parted ATTACH PARTITION kept DEFAULT;
    CREATE TABLE member (id int REFERENCES parted); CREATE EXTENSION tcn; ALTER EXTENSION tcn ADD TABLE member;
    INSERT INTO parted VALUES (1); INSERT INTO member VALUES (1)`)
  await resetInPlace()
  t.strictSame([await count(db, 'kept'), await value(db, `SELECT to_regclass('member')`)], [1, null])
})

t.test('a table that was never measured stays so, when it is emptied along with one that was', async t => {
  const script = `${SEEDS(2)}; CREATE INDEX ON notes (body);
    CREATE TABLE pins (note int REFERENCES notes); INSERT INTO pins VALUES (1)`
  const { db, resetInPlace } = await lease(t, script, { connection: maker })
  await db.query('DELETE FROM notes WHERE id = 2')
  await resetInPlace()
  t.equal(await value(db, `SELECT reltuples FROM pg_class WHERE relname = 'pins'`), -1)
  t.strictSame([await count(db, 'notes'), await count(db, 'pins')], [2, 1])
})

import assert from 'node:assert'
import fs from 'node:fs'
import { fileURLToPath } from 'node:url'
import { sqlMigrations } from '../../dist/index.js'

/** Each table has a serial key, a foreign key and an index. */
export function tableDefinitions(count) {
  return Array.from({ length: count }, (_, n) => {
    const references = n > 0 ? `REFERENCES t${(n - 1) >> 1}` : ''
    return `CREATE TABLE t${n} (id serial PRIMARY KEY, parent int ${references}, name text); CREATE INDEX ON t${n} (parent)`
  })
}

/** Its test asserts that it started as the first did; the options excuse a baseline that promises less. */
export function generated(count) {
  let tests = 0
  return {
    migrator: {
      hash: () => `generated ${count}`,
      async migrate(target) {
        for (const sql of tableDefinitions(count)) await target.query(sql)
      },
    },
    // Each test takes another table and its two children, as real tests move over a schema.
    test: (db, excuses) => insertAndCount(db, 0, excuses, (tests++ * 7) % 95),
  }
}

/** Three inserts and a count, in tables that should each start with `shared` rows. */
async function insertAndCount(db, shared, { rows = true, sequences = true } = {}, n = 0) {
  const [{ id }] = (await db.query(`INSERT INTO t${n} (name) VALUES ($1) RETURNING id`, ['a'])).rows
  await db.query(`INSERT INTO t${2 * n + 1} (parent, name) VALUES ($1, $2)`, [id, 'b'])
  await db.query(`INSERT INTO t${2 * n + 2} (parent, name) VALUES ($1, $2)`, [id, 'c'])
  const [{ count }] = (await db.query(`SELECT count(*)::int FROM t${2 * n + 2}`)).rows
  if (rows) assert.equal(count, shared + 1)
  if (sequences) assert.equal(id, shared + 1)
}

export function fourReads({ migrator }) {
  let reads = 0
  const read = async db =>
    assert.equal((await db.query(`SELECT * FROM t${reads++ % 200} WHERE id = $1`, [1])).rowCount, 0)
  return {
    migrator,
    test: db =>
      read(db)
        .then(() => read(db))
        .then(() => read(db))
        .then(() => read(db)),
  }
}

/** By what later migrations did to it, a seeded table of several pages. */
export const GAPS = {
  updated: "UPDATE seeded SET name = name || '!' WHERE id % 3 = 0",
  'deleted from': 'DELETE FROM seeded WHERE id % 3 = 0',
  'dropped a column of': 'ALTER TABLE seeded DROP note',
}

function extended(migrator, sql) {
  return {
    hash: () => migrator.hash() + sql,
    migrate: target => migrator.migrate(target).then(() => target.query(sql)),
  }
}

export function withGappyTable({ migrator }, gaps) {
  const sql = `CREATE TABLE seeded (id serial PRIMARY KEY, name text, note text);
    INSERT INTO seeded (name, note) SELECT repeat('n', n % 50), md5(n::text) FROM generate_series(1, 600) n;
    CREATE INDEX ON seeded (name); ${GAPS[gaps]}`
  return {
    migrator: extended(migrator, sql),
    test: async db =>
      assert.equal((await db.query("INSERT INTO seeded (name) VALUES ('a') RETURNING id")).rows[0].id, 601),
  }
}

/** A seeded table with a GiST index, and an empty one with hash and GIN indexes. */
export function withOtherIndexes({ migrator }) {
  const sql = `CREATE TABLE places (id serial PRIMARY KEY, spot point); CREATE INDEX ON places USING gist (spot);
    INSERT INTO places (spot) SELECT point(n, n) FROM generate_series(1, 5) n;
    CREATE TABLE events (id serial PRIMARY KEY, kind text, details jsonb);
    CREATE INDEX ON events USING hash (kind); CREATE INDEX ON events USING gin (details)`
  return {
    migrator: extended(migrator, sql),
    async test(db) {
      const [place] = (await db.query("INSERT INTO places (spot) VALUES ('(1,2)') RETURNING id")).rows
      const [event] = (
        await db.query(`INSERT INTO events (kind, details) VALUES ('a', '{"b": 1}') RETURNING id`)
      ).rows
      assert.deepEqual([place.id, event.id], [6, 1])
    },
  }
}

/** Every table refers to the first, to which a test adds `rows`. */
export function star(count, rows) {
  let tests = 0
  return {
    name: `a global client that adds ${rows} to it`,
    migrator: {
      hash: () => `star ${count}`,
      async migrate(target) {
        for (const sql of tableDefinitions(count))
          await target.query(sql.replace(/REFERENCES t\d+/, 'REFERENCES t0'))
      },
    },
    async test(db) {
      const [{ id }] = (
        await db.query(`INSERT INTO t0 (name) SELECT 'a' FROM generate_series(1, ${rows}) RETURNING id`)
      ).rows
      await db.query(`INSERT INTO t${1 + (tests++ % (count - 1))} (parent) VALUES ($1)`, [id])
      assert.equal(id, 1)
    },
  }
}

export function withDdl({ migrator, test }) {
  return { migrator, test: db => db.query('ALTER TABLE t3 ADD extra int').then(() => test(db)) }
}

/** As an old clean-up helper would, after the test. */
export function withTruncate({ migrator, test }) {
  // The last three tables have none that refer to them, so CASCADE takes no others along.
  const fill =
    "INSERT INTO t197 (name) VALUES ('a'); INSERT INTO t198 (name) VALUES ('b'); INSERT INTO t199 (name) VALUES ('c')"
  return {
    migrator,
    test: db => test(db).then(() => db.query(`${fill}; TRUNCATE t197, t198, t199 RESTART IDENTITY CASCADE`)),
  }
}

export function withNewObjects({ migrator, test }) {
  const create = `CREATE TABLE extra (id serial PRIMARY KEY, body text);
    CREATE FUNCTION extras() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) FROM extra'`
  return { migrator, test: db => db.query(create).then(() => test(db)) }
}

/**
 * 25 rows in each of 20 tables from the `first`, inserted one at a time as factories do: `once`, or in each test.
 * The test itself writes to tables 0 to 2.
 */
export function withSharedRows({ migrator }, { first, once }) {
  const share = async db => {
    for (let n = 0; n < 500; n++)
      await db.query(`INSERT INTO t${first + (n % 20)} (name) VALUES ($1)`, [`shared ${n}`])
  }
  const test = db => insertAndCount(db, first === 0 ? 25 : 0)
  return once ? { migrator, share, test } : { migrator, test: db => share(db).then(() => test(db)) }
}

/** No migration: the test makes its own table, which fails if the last test's is still there. */
export const ownTables = {
  migrator: { hash: () => 'nothing', migrate() {} },
  async test(db) {
    await db.query('CREATE TABLE notes (id serial PRIMARY KEY, body text)')
    assert.equal((await db.query("INSERT INTO notes (body) VALUES ('a') RETURNING id")).rows[0].id, 1)
  },
}

/** A real schema from the folder beside the project, if it is there. */
export function realSchema(name) {
  const folder = fileURLToPath(new URL(`../../../shared/schemas/${name}`, import.meta.url))
  return fs.existsSync(folder) ? sqlMigrations(folder) : undefined
}

export function pagilaAdding(migrator) {
  return {
    migrator,
    async test(db) {
      const rent = `INSERT INTO rental (rental_date, inventory_id, customer_id, staff_id)
        VALUES ('2022-03-01', $1, 1, 1) RETURNING rental_id AS id`
      const [{ id }] = (await db.query(rent, [1])).rows
      await db.query(rent, [2])
      const pay =
        "INSERT INTO payment (customer_id, staff_id, rental_id, amount, payment_date) VALUES (1, 1, $1, 1, '2022-03-01')"
      await db.query(pay, [id])
      const [{ count }] = (await db.query('SELECT count(*)::int FROM rental WHERE rental_id >= $1', [id]))
        .rows
      assert.deepEqual([id, count], [16050, 2])
    },
  }
}

export function pagilaUpdating(migrator) {
  const update = 'UPDATE rental SET return_date = NULL WHERE rental_id = 1 AND return_date IS NOT NULL'
  return { migrator, test: async db => assert.equal((await db.query(update)).rowCount, 1) }
}

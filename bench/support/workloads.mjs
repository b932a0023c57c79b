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
  return {
    migrator: {
      hash: () => `generated ${count}`,
      async migrate(target) {
        for (const sql of tableDefinitions(count)) await target.query(sql)
      },
    },
    async test(db, { rows = true, sequences = true } = {}) {
      const [{ id }] = (await db.query('INSERT INTO t0 (name) VALUES ($1) RETURNING id', ['a'])).rows
      await db.query('INSERT INTO t1 (parent, name) VALUES ($1, $2)', [id, 'b'])
      await db.query('INSERT INTO t2 (parent, name) VALUES ($1, $2)', [id, 'c'])
      const [{ count }] = (await db.query('SELECT count(*)::int FROM t2')).rows
      if (rows) assert.equal(count, 1)
      if (sequences) assert.equal(id, 1)
    },
  }
}

export function withDdl({ migrator, test }) {
  return { migrator, test: db => db.query('ALTER TABLE t3 ADD extra int').then(() => test(db)) }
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

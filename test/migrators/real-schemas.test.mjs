// Other projects' schemas are not part of this one. These tests run when they are in a folder beside it.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Supervisor, sqlMigrations } from '../../dist/index.js'
import { ROOT } from '../support/processes.mjs'
import { column, value } from '../support/sql.mjs'
import { cycle, replacements, supervise } from '../support/supervise.mjs'

const FOLDER = join(ROOT, '../shared/schemas')
const SCHEMAS = {
  pagila: [
    21,
    "INSERT INTO actor (first_name, last_name) VALUES ('A', 'B'); UPDATE category SET name = 'x'; DELETE FROM film_category WHERE film_id < 9",
  ],
  chinook: [
    11,
    "INSERT INTO artist (name) VALUES ('A'); UPDATE genre SET name = 'x'; DELETE FROM playlist WHERE playlist_id = 2",
  ],
  renalware: [297, "INSERT INTO renalware.roles (name, created_at, updated_at) VALUES ('x', now(), now())"],
  umami: [
    17,
    `UPDATE "user" SET username = 'x'; INSERT INTO team (team_id, name) VALUES (gen_random_uuid(), 'x')`,
  ],
  minder: [30, "INSERT INTO users (identity_subject) VALUES ('x')"],
}

/** pg_dump's text. Where there is no pg_dump as new as the server, every row and sequence position instead. */
async function dump(db) {
  try {
    return String(execFileSync('pg_dump', [db.url], { stdio: 'pipe', maxBuffer: 2 ** 28 })).replace(
      /^\\(un)?restrict .*/gm,
      '',
    )
  } catch (error) {
    if (error.code !== 'ENOENT' && !/version mismatch/.test(error.stderr)) throw error
    const queries = await column(
      db,
      `SELECT format(CASE relkind WHEN 'S' THEN 'SELECT last_value || '':'' || is_called FROM %s'
         ELSE 'SELECT (t.*)::text FROM ONLY %s t' END, oid::regclass)
       FROM pg_class WHERE relkind IN ('r', 'S') AND oid >= 16384 ORDER BY oid`,
    )
    const rows = []
    for (const sql of queries) rows.push(sql, await column(db, sql))
    return JSON.stringify(rows)
  }
}

const version = await new Supervisor().withDatabase(db => value(db, 'SHOW server_version_num'))

for (const [name, [tables, change]] of Object.entries(SCHEMAS)) {
  const tooOld = name === 'minder' && version < 150000 && 'its migrations need PostgreSQL 15'
  const skip = (!fs.existsSync(join(FOLDER, name)) && 'the schema is not here') || tooOld
  t.test(`${name} loads, and after a test the next lease dumps as the first did`, { skip }, async t => {
    const supervisor = supervise(t, { migrator: sqlMigrations(join(FOLDER, name)) })
    let first
    const db = await cycle(supervisor, async db => {
      t.equal(
        await value(db, "SELECT count(*)::int FROM pg_class WHERE relkind = 'r' AND oid >= 16384"),
        tables,
      )
      first = await dump(db)
      await db.query(`${change}; SELECT nextval(oid) FROM pg_class WHERE relkind = 'S'`)
      t.ok((await dump(db)) !== first)
    })
    t.ok((await dump(db)) === first)
    t.same(replacements(supervisor), [])
  })
}

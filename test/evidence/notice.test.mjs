import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { dump } from '../safety/dev.mjs'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { migratorOf, queryAt } from '../support/sql.mjs'
import { manualScope } from '../support/supervise.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const migrator = migratorOf(`
  CREATE TABLE users (id serial PRIMARY KEY, name text UNIQUE);
  INSERT INTO users (name) VALUES ('Ada'), ('Bob');
  CREATE TABLE untouched AS SELECT 1 AS id`)

t.test('the notice counts rows, lists the last statements, and leaves the database as it was', async t => {
  const supervisor = new Supervisor({ connection: server.url, gateway: true, migrator, keepFailed: true })
  t.teardown(() => supervisor.close())
  const scope = Object.assign(manualScope('fails'), { verdict: true })
  const db = await supervisor.acquire(scope)
  await db.query("SELECT 'too long ago'")
  await db.query('UPDATE users SET name = $1 WHERE id = 1', ['a secret'])
  await queryAt(db.url, 'DELETE FROM users WHERE name = $1', ['Bob'])
  await db.query("SELECT\n  '\x1b[2J'")
  await db.query('INSERT INTO users (name) VALUES ($1)', ['another secret'])
  await t.rejects(db.query('INSERT INTO users (name) VALUES ($1)', ['another secret']))
  const before = await dump(db.directUrl)
  await scope.end()

  t.match(
    scope.logged,
    `
  Its rows, against the template:
    users: 1 added, 1 changed, 1 removed
  Its last statements:
    UPDATE users SET name = $1 WHERE id = 1
    DELETE FROM users WHERE name = $1
    SELECT ' [2J'
    INSERT INTO users (name) VALUES ($1)
    INSERT INTO users (name) VALUES ($1)
      ERROR: duplicate key value violates unique constraint "users_name_key"
  This is its state after any afterEach hook, which may have removed rows.
  To see the rows, run: `,
  )
  t.notMatch(scope.logged, new RegExp(`secret|${PASSWORD}`))
  t.strictSame(await dump(db.directUrl), before)
})

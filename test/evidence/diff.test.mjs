import t from 'tap'
import { newTestSchema } from '../../dist/index.js'
import { dump } from '../safety/dev.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, pgtest } from '../support/processes.mjs'
import { clientAt, migratorOf } from '../support/sql.mjs'
import { keepAfter, relabel } from './keep.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const start = (...args) => pgtest(args, { env: { PGTEST_URL: server.url } })
const diffOf = async ({ name }) => JSON.parse((await start('diff', name, '--json')).stdout)[0]

const SCHEMA = `
  CREATE TYPE mood AS ENUM ('fine');
  CREATE TABLE users (id serial PRIMARY KEY, name text, seen timestamptz DEFAULT '2030-01-01 00:00Z');
  INSERT INTO users (name) VALUES ('Ada'), ('Bob'), ('Cy');
  CREATE SCHEMA "odd one";
  CREATE TABLE "odd one"."lo""g" (first json, chunk int);
  INSERT INTO "odd one"."lo""g" VALUES ('{}', 1), ('{}', 1), ('[]', 2);
  CREATE VIEW names AS SELECT name FROM users;
  CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1'`

t.test('with nothing kept, it says so', async t => {
  t.match(await start('diff'), { status: 0, stdout: 'Nothing is kept.' })
  t.match(await start('diff', '--json'), { status: 0, stdout: '[]' })
})

t.test('rows are matched by key, or else by value, and the kept database is not changed', async t => {
  const kept = await keepAfter(server, SCHEMA, [
    `INSERT INTO users (name, seen) VALUES ('O''Dee', NULL);
     UPDATE users SET name = upper(name) WHERE id = 1; UPDATE users SET name = name WHERE id = 3;
     DELETE FROM users WHERE id = 2;
     DELETE FROM "odd one"."lo""g" WHERE ctid = '(0,1)'; UPDATE "odd one"."lo""g" SET chunk = 3 WHERE chunk = 2`,
    db => db.query(`ALTER DATABASE ${db.name} SET timezone = 'Asia/Tokyo'`),
  ])
  const before = [await dump(kept.url), await server.databases()]
  const { status, stdout } = await start('diff', kept.name)
  t.equal(status, 0)
  t.equal(
    stdout,
    `${kept.name}, kept for "the test"
  Its schema is the same as its template's.
  "odd one"."lo""g": 1 added, 2 removed
    + first='[]', chunk=3
    - first='{}', chunk=1
    - first='[]', chunk=2
  users: 1 added, 1 changed, 1 removed
    + id=4, name='O''Dee', seen=NULL
    ~ id=1: name 'Ada' -> 'ADA'
    - id=2, name='Bob', seen='2030-01-01 00:00:00+00'
`,
  )
  t.match((await diffOf(kept)).tables[1], {
    key: ['id'],
    rows: [{ after: { id: '4', seen: null } }, { before: { name: 'Ada' }, after: { name: 'ADA' } }],
  })
  t.strictSame([await dump(kept.url), await server.databases()], before)
})

t.test('a database that has been reset shows no difference', async t => {
  const write =
    "UPDATE users SET name = 'x'; INSERT INTO users DEFAULT VALUES; CREATE TEMP TABLE a (b int UNIQUE)"
  const kept = await keepAfter(server, SCHEMA, [write, db => db.reset()])
  t.has(await diffOf(kept), { schema: { differs: false }, tables: { length: 0 } })
})

t.test('changes to the schema are named, and the rows are compared on the columns that remain', async t => {
  const kept = await keepAfter(
    server,
    SCHEMA,
    `ALTER TABLE users ADD age int DEFAULT 1, DROP seen, ALTER name SET NOT NULL;
     CREATE TABLE notes AS SELECT 1 AS id; DROP TABLE "odd one"."lo""g";
     CREATE OR REPLACE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 2'; ALTER TYPE mood ADD VALUE 'sad'`,
  )
  const { schema, tables } = await diffOf(kept)
  t.strictSame(schema, {
    differs: true,
    added: ['column age of table public.users', 'table public.notes'],
    changed: ['column name of table public.users', 'function public.one()', 'type public.mood'],
    removed: ['column seen of table public.users', 'table "odd one"."lo""g"'],
  })
  t.strictSame(
    tables.map(({ table, added, removed }) => [table, added, removed]),
    [
      ['"odd one"."lo""g"', 0, 3],
      ['notes', 1, 0],
    ],
  )
})

t.test('long output is cut and says so, and control characters are escaped', async t => {
  const kept = await keepAfter(
    server,
    `${SCHEMA}; UPDATE users SET name = repeat('a', 500) || 'old' WHERE id = 1`,
    `INSERT INTO users (name) SELECT E'\\x1b[2J\\n\\u009b\\u202e' FROM generate_series(1, 25);
     UPDATE users SET name = replace(name, 'old', 'new'); CREATE TABLE U&"bell\\0007" ()`,
  )
  const { stdout } = await start('diff', kept.name)
  t.match(stdout, "name='\\u001b[2J\\n\\u009b\\u202e'")
  t.match(stdout, /\.\.\.'a+old' \(cut from 503 characters\) -> \.\.\.'a+new'/)
  t.match(stdout, '... and 15 more rows, not shown')
  const json = (await start('diff', '--json', kept.name)).stdout
  const queried = (await start('query', kept.name, 'TABLE users')).stdout
  for (const output of [stdout, json, queried]) t.notMatch(output.replaceAll('\n', ''), /[\p{Cc}\u202e]/u)
  t.equal(JSON.parse(json)[0].tables[0].rows[24].after.name, '\x1b[2J\n\u009b\u202e')
})

t.test('a table that row-level security hides is not passed off as unchanged', async t => {
  const connection = await server.user('plain')
  const hidden = 'ALTER TABLE users ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY'
  const { name } = await keepAfter(server, `${SCHEMA}; ${hidden}`, 'DELETE FROM "odd one"."lo""g"', {
    connection,
  })
  const { stdout } = await pgtest(['diff', name], { env: { PGTEST_URL: connection } })
  t.match(stdout, /3 removed.*users: not compared, because row-level security/s)
})

t.test('a diff that is killed leaves a clone that is swept', async t => {
  const kept = await keepAfter(server, `${SCHEMA} -- killed`, [])
  const before = await server.databases()
  const blocker = await clientAt(kept.url)
  await blocker.query('BEGIN; LOCK users')
  const running = start('diff', kept.name)
  await eventually(async () => (await server.query('SELECT FROM pg_locks WHERE NOT granted')).length > 0)
  running.child.kill('SIGKILL')
  await running
  await blocker.end()
  t.equal((await server.databases()).length, before.length + 1)
  await eventually(async () => (await start('clean')).stdout.includes('(orphaned)'))
  t.strictSame(await server.databases(), before)
})

t.test('query prints rows, counts and errors, and only for what is kept', async t => {
  const { name } = await keepAfter(server, `${SCHEMA} -- query`, 'INSERT INTO users (name) VALUES (NULL)')
  t.has(await start('query', name, '-- the last two\nSELECT id, name, id FROM users WHERE id > 2'), {
    status: 0,
    stdout: 'id  name  id\n3   Cy    3\n4   NULL  4\n(2 rows)\n',
  })
  t.has(await start('query', name, 'DELETE FROM users'), { status: 0, stdout: 'DELETE 4\n' })
  t.match(await start('query', name, 'SELECT nme FROM users'), {
    status: 1,
    stderr: /"nme" does not exist\nPerhaps/,
  })
  for (const args of [
    ['query', 'postgres', 'CREATE TABLE a ()'],
    ['diff', 'postgres'],
  ]) {
    t.match(await start(...args), { status: 1, stderr: 'No database called "postgres" is kept' })
  }
  t.match(await start('query', name), { status: 2, stderr: 'Usage: pgtest query NAME SQL' })
  t.match(await start('query', name, 'SELECT', '1'), { status: 2, stderr: 'does not take "1"' })
})

t.test('without a template it says why, and goes on to the others', async t => {
  const old = await keepAfter(server, `${SCHEMA} -- old`, [])
  await relabel(server, { ...old.label, template: undefined })
  await server.query(`DROP DATABASE ${(await keepAfter(server, `${SCHEMA} -- gone`, [])).template}`)
  const scope = { onEnd() {}, failed: () => false, log() {} }
  const db = await newTestSchema(scope, {
    connection: server.url,
    migrator: migratorOf('CREATE TABLE a AS SELECT 7 AS b'),
  })
  await db.keep()
  await db.release()

  const { status, stdout } = await start('diff')
  t.equal(status, 1)
  t.match(stdout, /~ id=1.*An earlier version kept it.*has been dropped.*a schema has no template/s)
  t.match(await start('query', db.name, 'TABLE a'), { stdout: 'b\n7\n(1 row)' })
})

// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are SQL placeholders
import { join } from 'node:path'
import t from 'tap'
import { newTestSchema, Supervisor, sqlMigrations } from '../../dist/index.js'
import { folderWith, ROOT } from '../support/processes.mjs'
import { column, value } from '../support/sql.mjs'

const blank = new Supervisor()
t.teardown(() => blank.close())
t.afterEach(() => process.chdir(ROOT))

const inFolderWith = (t, files) => process.chdir(folderWith(t, files))
const log = text => `insert into public.log (v) values ('${text}');`

/** Migrates a blank database directly, which leaves no template behind, and passes it to `check`. */
function migrated(migrator, check = () => {}) {
  return blank.withDatabase(async db => {
    await db.query('create table log (id serial, v text)')
    await migrator.migrate(db)
    return check(db)
  })
}
const logged = migrator => migrated(migrator, db => column(db, 'select v from log order by id'))

/** Does as each error says, pasting its code, until the migrations load. Returns what was pasted. */
async function followAdvice(check) {
  const pasted = []
  let paths = 'db'
  let options = {}
  for (;;) {
    const error = await migrated(sqlMigrations(paths, options), check).then(
      () => undefined,
      error => error,
    )
    if (!error) return pasted
    const [, list, object] =
      /sqlMigrations\((\[.*\])\)$|sqlMigrations: (\{ .* \} \})/.exec(error.message) ?? []
    const code = list ?? object
    if (code === undefined || pasted.includes(code)) throw error
    pasted.push(code)
    const given = new Function(`return ${code}`)()
    if (list) paths = given
    else
      options = {
        replace: { ...options.replace, ...given.replace },
        settings: { ...options.settings, ...given.settings },
      }
  }
}

t.test('a list runs in the order given, and a file named by itself runs only there', async t => {
  inFolderWith(t, {
    'db/a.sql': log('a'),
    'db/b.sql': log('b'),
    'db/c.sql': log('c'),
    'seed.sql': log('seed'),
  })
  t.strictSame(await logged(sqlMigrations(['seed.sql', 'db'])), ['seed', 'a', 'b', 'c'])
  t.strictSame(await logged(sqlMigrations(['db/c.sql', 'db', 'db/a.sql'])), ['c', 'b', 'a'])
})

t.test('the three options work together', async t => {
  inFolderWith(t, {
    'db/types.sql': "create schema ${schema} authorization :APP_ROLE; create type mood as enum ('ok');",
    'db/functions.sql':
      "create function moods() returns setof mood language sql as 'select mood from people';",
    'db/people.sql': 'create table people (mood mood);',
    'seed.sql': "insert into people values ('ok');",
  })
  const migrator = sqlMigrations(['db/types.sql', 'db', 'seed.sql'], {
    replace: { '${schema}': 'app', ':APP_ROLE': 'current_user' },
    settings: { search_path: 'app', check_function_bodies: 'off' },
  })
  t.equal(await migrated(migrator, db => value(db, 'select mood from app.people')), 'ok')
})

t.test('replace is literal, prefers the longer key, and does not search what it put in', async t => {
  inFolderWith(t, { 'a.sql': `${log('${x}|:ROLE|:ROLE_ADMIN|a.c|abc')}\r\nselect\r\n1 / 0;` })
  const replace = { '${x}': '$& :ROLE', ':ROLE': 'é', ':ROLE_ADMIN': 7, 'a.c': '', 'select\n1 / 0': '' }
  t.strictSame(await logged(sqlMigrations('a.sql', { replace })), ['$& :ROLE|é|7||abc'])
})

t.test('settings hold at the start of every file, whatever the one before did', async t => {
  const show =
    "insert into public.log (v) values (current_setting('search_path') || current_setting('app.x'));"
  inFolderWith(t, { 'db/1.sql': `${show} set search_path = ''; set app.x = 'changed'`, 'db/2.sql': show })
  const settings = { search_path: 'app, public', 'app.x': "'; --" }
  t.strictSame(await logged(sqlMigrations('db', { settings })), Array(2).fill("app, public'; --"))
  await t.rejects(logged(sqlMigrations('db', { settings: { serch_path: 'app' } })), {
    code: 'MIGRATION_FAILED',
    message: /settings option cannot set serch_path: unrecognized configuration parameter/,
  })
})

t.test("search_path cannot lead the files out of a leased schema, into the user's own", async t => {
  inFolderWith(t, { 'a.sql': 'create table intruder ()' })
  await blank.withDatabase(async dev => {
    const migrator = sqlMigrations('a.sql', { settings: { Search_Path: 'public' } })
    await t.rejects(newTestSchema(t, { migrator, connection: dev.directUrl }), {
      message: /cannot set search_path/,
    })
    t.equal(await value(dev, "select to_regclass('intruder')"), null)
  })
})

t.test('every option is part of the hash, and with none it is what version 0.1 gave', async t => {
  inFolderWith(t, { 'a.sql': 'select 1', 'b.sql': 'select 2' })
  const hashes = await Promise.all(
    [
      ['a.sql'],
      [['a.sql', 'b.sql']],
      [['b.sql', 'a.sql']],
      ['a.sql', { replace: { x: '1' } }],
      ['a.sql', { replace: { x: '2' } }],
      ['a.sql', { settings: { x: '1' } }],
      ['a.sql', { settings: { x: '2' } }],
    ].map(args => sqlMigrations(...args).hash()),
  )
  t.equal(new Set(hashes).size, hashes.length)
  t.equal(hashes[0], '4e245dc0c4d4b20f6a61e102e8523ff0a36bf7e68371960b72e81dedebf8e4a5')
  t.equal(await sqlMigrations('a.sql', { replace: {} }).hash(), hashes[0])
  t.equal(await ['a.sql'].map(sqlMigrations)[0].hash(), hashes[0], 'an index is not taken for options')
})

t.test('bad arguments are refused at once', async t => {
  t.throws(() => sqlMigrations([]), { code: 'INVALID_MIGRATIONS', message: /is empty/ })
  for (const [options, message] of [
    [{ replaces: {} }, /Did you mean "replace"/],
    ['seed.sql', /second argument must be an object/],
    [{ replace: new Map([['a', 'b']]) }, /plain object/],
    [{ replace: { '': 'x' } }, /empty key/],
    [{ replace: { ':ROLE': undefined } }, /give ":ROLE" a string, not undefined/],
    [{ settings: { client_encoding: 'LATIN1' } }, /cannot set client_encoding/],
  ]) {
    t.throws(() => sqlMigrations('db', options), { code: 'INVALID_CONFIG', message })
  }
})

const MENDED_BY_ADVICE = {
  "Flyway's placeholder": [{ '1.sql': 'create schema ${schema};' }, "{ replace: { '${schema}': 'value' } }"],
  'a placeholder in a quoted name': [
    { '1.sql': 'create schema value; create table "${schema}".a ();' },
    "{ replace: { '${schema}': 'value' } }",
  ],
  "psql's variable, after a cast and an emoji": [
    { '1.sql': "select '🐘🐘🐘🐘🐘🐘🐘🐘'::text as :APP_ROLE;" },
    "{ replace: { ':APP_ROLE': 'value' } }",
  ],
  "a template's placeholder in a DO block": [
    { '1.sql': 'do $$ begin create schema {{ .Name }}; end $$;' },
    "{ replace: { '{{ .Name }}': 'value' } }",
  ],
  'unnumbered files': [
    {
      'books.sql': 'create table books (author int references "people");',
      'people.sql': 'create table if not exists public.people (id int primary key, mood mood);',
      'types.sql': "create type mood as enum ('ok');",
    },
    "['db/people.sql', 'db']",
    "['db/types.sql', 'db/people.sql', 'db']",
  ],
  'a dump without its SET lines': [
    {
      'dump.sql': `create schema app;
        create function app.total() returns bigint language sql as $$ select count(*) from app.items $$;
        create table app.items (id int);
        create index on items (id);`,
    },
    "{ settings: { check_function_bodies: 'off' } }",
    "{ settings: { search_path: 'app, public' } }",
  ],
  'a setting that production has': [
    { '1.sql': "select current_setting('app.secret');" },
    "{ settings: { 'app.secret': 'value' } }",
  ],
  "another version's setting": [
    { '1.sql': 'SET default_with_oids_too = 0;\nselect 1;' },
    "{ replace: { 'SET default_with_oids_too = 0': '' } }",
  ],
  'an extension that the tests do not need': [
    { '1.sql': 'CREATE EXTENSION IF NOT EXISTS "pg_graphql";' },
    `{ replace: { 'CREATE EXTENSION IF NOT EXISTS "pg_graphql"': '' } }`,
  ],
  "psql's commands": [
    { '1.sql': '\\unset ON_ERROR_STOP\n\\set name 1\nselect 1 as :name;\n\\dt\n' },
    "{ replace: { '\\\\set ': '-- ', ':name': 'value' } }",
    "{ replace: { '\\\\dt': '-- ' } }",
  ],
}

for (const [name, [files, ...expected]] of Object.entries(MENDED_BY_ADVICE)) {
  t.test(`the error gives the code that mends it: ${name}`, async t => {
    inFolderWith(t, Object.fromEntries(Object.entries(files).map(([file, text]) => [join('db', file), text])))
    t.strictSame(await followAdvice(), expected)
  })
}

t.test(
  'a plain mistake gets no advice, and a table that no file makes is not blamed on their order',
  async t => {
    inFolderWith(t, { 'typo.sql': "selec '${x}', a::int", 'journal.sql': 'table schema_migrations' })
    await t.rejects(logged(sqlMigrations('typo.sql')), { message: /syntax error at or near "selec"$/ })
    await t.rejects(logged(sqlMigrations(['journal.sql', 'typo.sql'])), {
      message:
        /something other than these files makes the relation schema_migrations.*\['before.sql', 'journal.sql', 'typo.sql'\]/,
    })
  },
)

t.test('locale sorts as production does', async t => {
  const sorted = "select string_agg(name, ' ' order by name) from unnest('{Cherry,apple}'::text[]) name"
  t.equal(await blank.withDatabase(db => value(db, sorted)), 'Cherry apple')
  const version = await blank.withDatabase(db =>
    value(db, "select current_setting('server_version_num')::int"),
  )
  const english = new Supervisor({ locale: 'en-US', max: 1 })
  t.teardown(() => english.close())
  const answer = english.withDatabase(db => value(db, sorted))
  if (version >= 150_000) t.equal(await answer, 'apple Cherry')
  else await t.rejects(answer, { message: /locale/ })
})

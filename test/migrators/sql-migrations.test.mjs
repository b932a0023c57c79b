import { cpSync, mkdirSync, renameSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { Supervisor, sqlMigrations } from '../../dist/index.js'

const blank = new Supervisor()

function folderOf(t, files) {
  const folder = t.testdir()
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), contents)
  }
  return folder
}

/** A database has all that a migrator asks of its target, and migrating it directly leaves no template behind. */
async function migrated(t, files) {
  const db = await blank.acquire(t)
  await db.query('create table log (id serial, v text)')
  await sqlMigrations(folderOf(t, files)).migrate(db)
  return db
}

const column = async (db, text) => (await db.query(text)).rows.map(row => Object.values(row)[0])
const logged = db => column(db, 'select v from log order by id')
const log = value => `insert into public.log (v) values ('${value}');`

t.test('a Supervisor leases what the files built', async t => {
  const folder = folderOf(t, {
    '1_plans.sql': 'create table plans (name text)',
    '2_seed.sql': 'copy plans from stdin;\nfree\npro\n\\.\n',
  })
  const supervisor = new Supervisor({ migrator: sqlMigrations(folder) })
  const names = await supervisor.withDatabase(db => column(db, 'select name from plans'))
  await supervisor.close()
  t.strictSame(names, ['free', 'pro'])
})

t.test('every waiting acquire rejects with the file and line of a failed migration', async t => {
  const supervisor = new Supervisor({ migrator: sqlMigrations(folderOf(t, { '1.sql': '\nselect 1 / 0;' })) })
  const expected = { code: 'MIGRATION_FAILED', message: /1\.sql:2: division by zero/ }
  await Promise.all([1, 2, 3].map(() => t.rejects(supervisor.acquire(), expected)))
  await supervisor.close()
})

const LAYOUTS = {
  'plain numbered files': {
    runs: ['1_a.sql', '1.1_a.sql', '02_B.SQL', '7_scale_down.sql', '10_c.sql', 'seed.sql'],
    skips: ['README.md', '._1_a.sql', 'archive/V1__old.sql', '10_c.rollback.sql'],
  },
  'up and down files': {
    runs: ['1_a.up.sql', '2_b.UP.SQL', '3-c-up.sql', '4_d.sql', '5_e/up.sql', '10_f.up.sql'],
    skips: ['1_a.down.sql', '2_b.DOWN.SQL', '3-c-down.sql', '4_d_down.sql', '5_e/down.sql'],
  },
  "Prisma's folders": {
    runs: ['0_init/migration.sql', '20231231120000_a/migration.sql', '20240101_b/migration.sql'],
    skips: ['migration_lock.toml', '0_init/down.sql', 'scratch.sql'],
  },
  "Drizzle's journal": {
    runs: ['0001_b.sql', '0000_a.sql'],
    skips: ['0002_unlisted.sql'],
    extra: { 'meta/_journal.json': '\uFEFF{ "entries": [{ "tag": "0001_b" }, { "tag": "0000_a" }] }' },
  },
  "Flyway's files": {
    runs: [
      ...['beforeMigrate.sql', 'V1__9_a.sql', 'V1.2__b.sql', 'v1/V1_3__c.sql', 'V1.10__d.sql', 'V2__e.sql'],
      ...['R__a_view.sql', 'R__b_view.sql', 'afterMigrate.sql'],
    ],
    skips: ['U2__e.sql', 'afterMigrateError.sql'],
  },
  "Flyway's baselines": {
    runs: ['B2__baseline.sql', 'V2.1__c.sql'],
    skips: ['B1__baseline.sql', 'V1__a.sql', 'V2__b.sql'],
  },
}
for (const [layout, { runs, skips, extra }] of Object.entries(LAYOUTS)) {
  t.test(`${layout}: only up migrations run, in order`, async t => {
    const files = Object.fromEntries([...skips, ...runs].map(name => [name, log(name)]))
    t.strictSame(await logged(await migrated(t, { ...files, ...extra })), runs)
  })
}

t.test('only the up sections of dbmate, goose and node-pg-migrate files run', async t => {
  const db = await migrated(t, {
    '1.sql': `-- migrate:up transaction:false\n${log('dbmate')}\n-- migrate:down\n${log('down')}`,
    '2.sql': `-- +goose Up
      -- +goose StatementBegin
      do $$ begin ${log('goose')} end $$
      -- +goose StatementEnd
      ${log('goose again')}
      -- +goose Down
      ${log('down')}`,
    '3.sql': `-- Up Migration\n${log('node-pg-migrate')}\n-- Down Migration\n${log('down')}`,
    '4.sql': '',
  })
  t.strictSame(await logged(db), ['dbmate', 'goose', 'goose again', 'node-pg-migrate'])
})

const DUMP = String.raw`\restrict abc123
SET client_encoding = 'LATIN1';
SELECT pg_catalog.set_config('search_path', '', false);
CREATE OR REPLACE FUNCTION public.body() RETURNS text LANGUAGE sql AS $$ select 'a;
b' $$;
COPY public.log (v) FROM stdin;
größe; 🐘
-- migrate:down
tab\there
\.
COPY public.log (v) FROM stdin;
\.
\unrestrict abc123
INSERT INTO public.log (v) SELECT public.body()`

t.test('a dump gives the same rows however it was saved, and does not spoil the next file', async t => {
  const windows = `\uFEFF${DUMP.replaceAll('\n', '\r\n')}`
  const db = await migrated(t, {
    '1.sql': DUMP,
    '2.sql': windows,
    '3.sql': Buffer.from(windows, 'utf16le'),
    '4.sql': "insert into log (v) values ('unqualified')",
  })
  const rows = ['größe; 🐘', '-- migrate:down', 'tab\there', 'a;\nb']
  t.strictSame(await logged(db), [...rows, ...rows, ...rows, 'unqualified'])
})

t.test('strings are read as the server reads them at that moment', async t => {
  const [version] = await blank.withDatabase(db => column(db, 'show server_version_num'))
  if (version >= 190000) return t.pass('PostgreSQL 19 has only standard strings', { skip: true })
  const db = await migrated(t, {
    '1.sql': `set standard_conforming_strings = off; ${log("it\\'s;")} ${log('b')}`,
    '2.sql': `${log('c\\')} ${log('d')}`,
  })
  t.strictSame(await logged(db), ["it's;", 'b', 'c\\', 'd'])
})

t.test('statements that cannot run in a transaction work', async t => {
  const db = await migrated(t, {
    '1.sql': `create type mood as enum ('sad');`,
    '2.sql': `${log('first')}
      alter type mood add value 'glad';
      insert into log (v) values ('glad'::mood);
      do $$ begin ${log('committed')} commit; end $$;
      set local lock_timeout = '5s';
      create /* slowly */ index concurrently on log (v);
      vacuum log;`,
  })
  t.strictSame(await logged(db), ['first', 'glad', 'committed'])
})

t.test("files that rely on their tool's transaction work", async t => {
  const db = await migrated(t, {
    '1.sql': `lock table log; ${log('locked')}`,
    '2.sql': `create schema app; set local search_path = app; create table a (); create table b ();
      insert into public.log (v) select current_schema;`,
    '3.sql': `create temp table t on commit drop as select 'temp' as v; create index on t (v);
      insert into log (v) select v from t;`,
    '4.sql': `select set_config('app.x', 'local', true); insert into log (v) select current_setting('app.x');`,
    '5.sql': `create table node (id int primary key, next int references node initially deferred);
      insert into node values (1, 2); insert into node values (2, 1);
      alter table node add column extra int;`,
  })
  t.strictSame(await logged(db), ['locked', 'app', 'temp', 'local'])
})

t.test("a file's own transactions hold, and one that it leaves open is committed", async t => {
  const db = await migrated(t, {
    '1.sql': `${log('before')} begin; ${log('undone')} create table undone (); rollback;
      begin; ${log('kept')} commit;`,
    '2.sql': `commit; create index concurrently on log (v); begin; ${log('left open')}`,
  })
  t.strictSame(await logged(db), ['before', 'kept', 'left open'])
})

const FAILURES = {
  'a syntax error': [`select '${'🐘'.repeat(20)}',\n1,\nfrom;\n`, /bad\.sql:3: syntax error/, '42601'],
  'an unclosed quote': ["\n\nselect 'a;\n\n", /bad\.sql:3: unterminated quoted string/, '42601'],
  'a no-break space': ['create\u00a0table t ();', /bad\.sql:1: syntax error.*\n.*U\+00A0/, '42601'],
  'a hint': ['-- why\n\nselect abs(true);', /bad\.sql:3: function .*\n(.*\n)?Hint: /, '42883'],
  'a COPY into no table': ['\ncopy absent from stdin;\n1\n\\.\n', /bad\.sql:2: relation "absent"/, '42P01'],
  'a bad row of a long COPY': [
    `copy log (id) from stdin;\n1\nx\n${'2\n'.repeat(500_000)}\\.\n`,
    /bad\.sql:3: invalid input syntax/,
    '22P02',
  ],
  'a deferred constraint': [
    'create table t (id int unique initially deferred);\ninsert into t values (1), (1);\ndrop table t;',
    /bad\.sql:2: duplicate key.*\nDetail: Key \(id\)=\(1\)/,
    '23505',
  ],
  'a lost connection': [
    '\nselect pg_terminate_backend(pg_backend_pid());',
    /bad\.sql:2: terminating/,
    '57P01',
  ],
}
for (const [what, [sql, message, code]] of Object.entries(FAILURES)) {
  t.test(`the error for ${what} gives the file, the line and PostgreSQL's words`, async t => {
    await t.rejects(migrated(t, { 'bad.sql': sql }), { code: 'MIGRATION_FAILED', message, cause: { code } })
  })
}

t.test('a legacy code page is refused, even in the middle of COPY data', async t => {
  const dump = Buffer.from(`copy log (v) from stdin;\n${'row\n'.repeat(50_000)}café\n\\.\n`, 'latin1')
  await t.rejects(migrated(t, { 'dump.sql': dump }), {
    code: 'UNREADABLE_FILE',
    message: /dump\.sql:50002: /,
  })
})

t.test('a path that gives no definite list of migrations is an error', async t => {
  const root = folderOf(t, {
    'code/1.js': '',
    'twins/V1__a.sql': '',
    'twins/V1.0__b.sql': '',
    'typo/V1__a.sql': '',
    'typo/V2_b.sql': '',
    'lost/meta/_journal.json': '{ "entries": [{ "tag": "0000_gone" }] }',
    'conflict/meta/_journal.json': '<<<<<<< HEAD',
    'huge.sql': '',
  })
  truncateSync(join(root, 'huge.sql'), 5 * 1024 ** 3)
  const messages = {
    absent: /absent: it does not exist/,
    code: /no migrations in .*code/,
    twins: /have the same version/,
    typo: /V2_b\.sql has no place/,
    lost: /lists 0000_gone\.sql/,
    conflict: /not a Drizzle journal/,
    'huge.sql': /limit of 4 GiB/,
  }
  for (const [name, message] of Object.entries(messages)) {
    await t.rejects(sqlMigrations(join(root, name)).hash(), { code: 'INVALID_MIGRATIONS', message })
  }
  t.throws(() => sqlMigrations(), { code: 'INVALID_MIGRATIONS', message: /must be a path or a file URL/ })
  t.throws(() => sqlMigrations(new URL('data:,x')), { code: 'INVALID_MIGRATIONS' })
})

t.test('the hash follows names and contents, not where the folder is', async t => {
  const root = folderOf(t, { 'a/1.sql': 'select 1' })
  t.chdir(root)
  const migrator = sqlMigrations('a')
  t.chdir(dirname(root))
  const original = await migrator.hash()

  const copy = join(root, 'a copy')
  cpSync(join(root, 'a'), copy, { recursive: true })
  for (const path of [copy, pathToFileURL(copy), pathToFileURL(copy).href, join(copy, '1.sql')]) {
    t.equal(await sqlMigrations(path).hash(), original)
  }

  const hashes = new Set([original])
  for (const change of [
    () => writeFileSync(join(root, 'a/1.sql'), 'select 2'),
    () => renameSync(join(root, 'a/1.sql'), join(root, 'a/2.sql')),
    () => writeFileSync(join(root, 'a/3.sql'), ''),
  ]) {
    change()
    hashes.add(await migrator.hash())
  }
  t.equal(hashes.size, 4)
})

import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { devDatabase } from '../safety/dev.mjs'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { folderWith, pgtest, ROOT } from '../support/processes.mjs'

// The tests' server also holds the developer's database, so no address tells the two apart.
const server = await startPrivateServer({ log_connections: 'on' })
t.teardown(server.remove)

const TABLE = 'CREATE TABLE users (id int)'
const manifest = (more = {}, scripts = {}) =>
  JSON.stringify({ scripts: { test: 'vitest run', ...scripts }, ...more })
const contents = cwd =>
  Object.fromEntries(
    fs
      .readdirSync(cwd, { withFileTypes: true })
      .filter(entry => entry.isFile())
      .map(({ name }) => [name, fs.readFileSync(join(cwd, name), 'utf8')]),
  )
const folder = (t, files) => folderWith(t, { 'package.json': manifest(), ...files })
const init = (cwd, env) => pgtest(['init'], { cwd, env: { PGTEST_URL: server.url, ...env } })
const dryRun = async (t, files) => (await pgtest(['init', '--dry-run'], { cwd: folder(t, files) })).stdout

t.test(
  'a dry run writes nothing, a real one writes what it showed, and a second changes nothing',
  async t => {
    const cwd = folder(t, { 'db/migrations/1_users.sql': TABLE })
    const before = contents(cwd)
    const dry = await pgtest(['init', '--dry-run'], { cwd })
    t.same(contents(cwd), before)

    t.match(await init(join(cwd, 'db')), {
      status: 0,
      stdout: /a database with 1 table\..*Next: npm test\n$/s,
    })
    const written = contents(cwd)
    t.equal(
      written['pgtest.setup.mjs'],
      `import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { databasePerFile } from 'pgtest-supervisor/vitest'

const supervisor = new Supervisor({
  migrator: sqlMigrations('db/migrations'),
  gateway: true,
})

await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })
`,
    )
    t.match(dry.stdout.replace(/^ {4}/gm, ''), written['pgtest.setup.mjs'])
    t.match(await init(cwd), { status: 0, stdout: /^pgtest.setup.mjs sets this package up already[^\n]*\n$/ })
    t.same(contents(cwd), written)
  },
)

t.test('when it cannot go on, it says why and writes nothing', async t => {
  for (const [files, stderr] of [
    [{ 'migrations/1.sql': 'CREATE TABEL a ()' }, /1\.sql:1.*syntax error/],
    [{ 'migrations/1.sql': 'CREATE EXTENSION no_such' }, /asks for PostgreSQL with no_such/],
    [{ 'pgtest.setup.mjs': '// mine' }, /pgtest.setup.mjs, which exists/],
    [{ 'package.json': '{' }, /cannot read package.json/],
    [{ 'package.json': manifest({}, { test: 'tap' }) }, /uses none of Vitest/],
    [{ 'package.json': manifest({}, { test: 'jest && mocha' }) }, /uses jest and mocha/],
  ]) {
    const cwd = folder(t, files)
    const before = contents(cwd)
    t.match(await init(cwd), { status: 1, stderr })
    t.same(contents(cwd), before)
  }
})

t.test('migrations are found by their place and by what they hold', async t => {
  const using = (...names) => ({
    'package.json': manifest({ dependencies: Object.fromEntries(names.map(name => [name, '*'])) }),
  })
  for (const [files, expected] of [
    [{ 'prisma/migrations/2024_a/migration.sql': '' }, "sqlMigrations('prisma/migrations')"],
    [{ 'sql/V1__a.sql': '', 'test/fixtures/migrations/1.sql': '' }, "sqlMigrations('sql')"],
    [{ 'db/schema.sql': '', 'dist/migrations/1.js': '' }, "sqlMigrations('db/schema.sql')"],
    [{ "it's/migrations/1.sql": '' }, `sqlMigrations("it's/migrations")`],
    [{ ...using('drizzle-orm', 'pg'), 'd/meta/_journal.json': '', 'd/0_a.sql': '' }, "drizzleMigrator('d')"],
    [{ ...using('knex', 'kysely'), 'migrations/1.js': 'db.schema.a().execute()' }, 'kyselyMigrator('],
    [{ ...using('knex', 'db-migrate'), 'migrations/1.js': 'db.runSql(a)' }, "['db-migrate', 'up',"],
    [{ ...using('db-migrate'), 'migrations/1.js': 'db.runSql(a)', 'database.json': '' }, 'were not run'],
    [{ ...using('knex'), 'migrations/1.js': 'run()' }, 'No known library'],
    [{ 'a/migrations/1.sql': '', 'b/migrations/1.sql': '' }, 'in a/migrations and in b/migrations'],
    [{ 'b/package.json': '{ "name": "b" }', 'b/migrations/1.sql': '' }, 'No migrations were found'],
  ]) {
    t.match(await dryRun(t, files), expected)
  }
})

t.test("the application's variables are found, and another database's are left alone", async t => {
  const parts = 'DB_HOST=a\r\nexport DB_PORT = 1\r\n# DB_USER=\r\nDB_PASS=\r\nDB_TEST_NAME=\r\nDB_POOL=1'
  const listed = /PG\*, DB_HOST, DB_PORT, DB_USER, DB_PASS, DB_TEST_NAME\n/
  for (const [files, expected] of [
    [{ '.env.example': Buffer.from(`\ufeff${parts}`, 'utf16le') }, listed],
    [{ '.env.sample': Buffer.from(`# é\n${parts}`, 'latin1') }, listed],
    [{ 'a.ts': 'const { POSTGRES_TEST_URL } = process.env' }, 'POSTGRES_TEST_URL: db.env.DATABASE_URL'],
    [{ 'a.ts': 'env.DATABASE_URL ?? env.DATABASE_HOST' }, /PG\*\n/],
    [{ '.env': 'DB_URL=mongodb://a\nREDIS_HOST=a\nPOSTGRES_PASSWORD=a' }, /PG\*\n.*No variable was found/s],
    [{ '.env': 'REPORTS_DB_URL=' }, /PG\*\n.*named by REPORTS_DB_URL/s],
    [{ '.env': 'DB_HOST=\nDB_NAME=' }, 'Only part of an address'],
  ]) {
    t.match(await dryRun(t, files), expected)
  }
})

t.test(
  'a version is asked for only if the machine has it, and an extension only if it may be missing',
  async t => {
    const compose = tag => ({
      'compose.yaml': `services:\n  db:\n    # image: postgres:9\n    image: "${tag}"`,
    })
    t.match(await dryRun(t, compose('postgres:18.1-alpine')), 'postgres: { version: 18 },')
    t.match(await dryRun(t, compose('postgres:98')), /server +any PostgreSQL\n.*install 98"/s)
    const sql = 'CREATE EXTENSION citext; -- create extension b\ncreate extension if not exists "mine";'
    t.match(
      await dryRun(t, { ...compose('pgvector/pgvector:0.8.0-pg16'), 'migrations/1.sql': sql }),
      "postgres: { version: 16, extensions: ['mine'] },",
    )
  },
)

t.test('what runs outside the set-up is named, with the recipe for a server that starts once', async t => {
  const scripts = { test: 'npm run both', both: 'concurrently "npm:web" vitest', web: 'next dev' }
  const output = await dryRun(t, {
    'package.json': manifest({}, scripts),
    'vitest.config.js': "export default { test: { globalSetup: ['./a.js', './test/b.js'] } }",
    'a.js': '// The database is not used here.',
    'test/b.js': "import pg from 'pg'",
    'test/helper.js': "query('drop schema public cascade')",
    'test/c.test.js': "query('create database c')",
  })
  t.match(output, 'databasePerFile(await attachDatabase(), ')
  t.match(output, 'exec --supervisor ./pgtest.supervisor.mjs -- npm test')
  t.same(output.match(/\S+(?= seems to use your own database)/g), ['test/b.js'])
  t.same(output.match(/\S+ runs [^.]*/g), ['test/helper.js runs drop schema public'])
  t.notMatch(output, 'would be listed')
})

const CONNECT = `const run = async config => {
  const client = new (require('${join(ROOT, 'node_modules/pg')}').Client)(config)
  await client.connect()
  await client.query('${TABLE}')
  await client.end()
}\n`

/** Runs init where every setting names a stand-in for the developer's database, and checks that nobody logged in. */
async function besideDev(t, migrate, code) {
  const dev = await devDatabase(server)
  const logins = () =>
    fs.readFileSync(join(server.folder, 'log'), 'utf8').match(new RegExp(`database=${dev.name}\\b`, 'g'))
  const before = logins()
  const parts = { HOST: '127.0.0.1', PORT: server.port, USER: 'postgres', PASSWORD, NAME: dev.name }
  const env = Object.fromEntries(Object.entries(parts).map(([name, value]) => [`DB_${name}`, value]))
  const cwd = folder(t, {
    'package.json': manifest({}, { migrate }),
    '.env.example': Object.keys(env).join('=\n').concat('='),
    'settings.json': JSON.stringify(dev.url),
    'migrations/1.js': `// ${dev.name}`,
    'migrate.js': "require('./lib/' + 'unseen.js'); require('./lib/run')",
    'lib/unseen.js': "globalThis.programs = require('node:child_process')",
    'lib/run.js': `require('node:fs').writeFileSync('ran', '')\n${CONNECT}${code}`,
  })
  const result = await init(cwd, { ...env, DATABASE_URL: dev.url })
  t.same(logins(), before, 'no login')
  t.equal(before.length, 1, 'the log shows logins')
  return { ...result, files: contents(cwd) }
}

t.test('a script that reads its own variables is run on the template', async t => {
  const { stdout, files } = await besideDev(
    t,
    'node migrate.js',
    `const { DB_HOST, DB_PORT, DB_USER, DB_PASSWORD, DB_NAME } = process.env
    run({ host: DB_HOST, port: DB_PORT, user: DB_USER, password: DB_PASSWORD, database: DB_NAME })`,
  )
  t.match(stdout, 'a database with 1 table.')
  t.match(files['pgtest.setup.mjs'], "command: ['node', 'migrate.js'], files: ['migrations'], env }")
})

t.test("a script that may reach the developer's database is not run, nor put in the set-up", async t => {
  const byUrl = 'run(process.env.DATABASE_URL)'
  for (const [script, code, reason] of [
    ['node migrate.js', "run(require('../settings.json'))", 'nothing shows'],
    ['node migrate.js', "run({ host: process.env.DB_HOST, database: 'dev' })", 'nothing shows'],
    ['node migrate.js', `dotenv.config({ override: true }); ${byUrl}`, 'lib/run.js lets a .env file'],
    ['node migrate.js', `require('child_process'); ${byUrl}`, 'lib/run.js starts other programs'],
    ['node migrate.js --database=dev', byUrl, 'its arguments name a database'],
    ['DB_NAME=dev node migrate.js', byUrl, 'more than a plain command'],
    ['bash migrate.js', byUrl, 'bash is not one of'],
  ]) {
    const { status, stdout, files } = await besideDev(t, script, code)
    t.match({ status, stdout }, { status: 0, stdout: reason })
    t.notOk('ran' in files)
    t.notMatch(files['pgtest.setup.mjs'], 'migrator')
  }
})

t.test(
  'a script that only seems to follow the variables is stopped in time, even if it catches errors',
  async t => {
    for (const [code, stderr] of [
      [
        "run(require('../settings.json')).catch(() => {})",
        /stopped before they could log in to the database "dev_/,
      ],
      ["try { programs.execFileSync('psql', [require('../settings.json')]) } catch {}", /could start psql/],
      ["programs.spawn('psql', [require('../settings.json')])", /could start psql/],
      ["process.dlopen({}, 'node_modules/libpq/addon.node')", /could load the driver/],
    ]) {
      const result = await besideDev(
        t,
        'node migrate.js',
        `run(process.env.DATABASE_URL).then(() => { ${code} })`,
      )
      t.match(result, { status: 1, stderr })
      t.notOk('pgtest.setup.mjs' in result.files)
    }
  },
)

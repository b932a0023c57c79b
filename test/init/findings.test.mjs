// What init finds in a project, as a dry run shows it.
import t from 'tap'
import { dryRun, manifest, program, SQL, TABLE, using } from './support.mjs'

const USES_PG = "import pg from 'pg'\n"
const BY_URL = 'export default { url: process.env.DATABASE_URL }'
const schemaOf = async (t, files, options) => /^schema +(.*)/m.exec(await dryRun(t, files, options))?.[1]

t.test('migrations are found by their place and by what they hold', async t => {
  const having = (...names) => manifest({}, using(...names))
  for (const [files, expected] of [
    [{ 'prisma/migrations/2024_a/migration.sql': '' }, "sqlMigrations('prisma/migrations')"],
    [{ 'sql/V1__a.sql': '', 'test/fixtures/migrations/1.sql': '' }, "sqlMigrations('sql')"],
    [{ 'db/schema.sql': '', 'dist/migrations/1.js': '' }, "sqlMigrations('db/schema.sql')"],
    [{ "it's/migrations/1.sql": '' }, `sqlMigrations("it's/migrations")`],
    [{ ...having('drizzle-orm', 'pg'), 'd/meta/_journal.json': '', 'd/0_a.sql': '' }, "drizzleMigrator('d')"],
    [{ ...having('knex', 'kysely'), 'migrations/1.js': 'db.schema.a().execute()' }, 'kyselyMigrator('],
    [
      {
        ...having('knex'),
        'migrations/1.js': 'knex',
        'knexfile.js': "exports.a = { migrations: { tableName: 'log' } }",
      },
      "knexMigrator('migrations', { migrations: { tableName: 'log' } })",
    ],
    [{ ...having('knex'), 'migrations/1.js': 'run()' }, 'No known tool'],
    [
      { 'a/migrations/1.sql': '', 'b/migrations/1.sql': '' },
      /in a\/migrations and in b\/migrations.*--migrations PATH/s,
    ],
    [{ 'b/package.json': '{ "name": "b" }', 'b/migrations/1.sql': '' }, 'No migrations were found'],
    [
      { 'db/init.sql': 'CREATE TABLE a (id int AUTO_INCREMENT)', 'mysql/schema.sql': '' },
      'No migrations were found',
    ],
  ]) {
    t.match(await dryRun(t, files), expected)
  }
  const two = { 'a/migrations/1.sql': '', 'b/migrations/1.sql': '' }
  t.equal(await schemaOf(t, two, { migrations: 'b/migrations' }), 'b/migrations, by sqlMigrations')
  t.match(await dryRun(t, two, { migrations: 'c' }), 'there is no such folder')
})

t.test('a tool that has a command of its own is run by it', async t => {
  const code = { 'migrations/1_a.js': '' }
  for (const [dependency, files, expected] of [
    [
      'sequelize-cli',
      { ...code, 'config/config.json': '{ "test": { "use_env_variable": "DATABASE_URL" } }' },
      'sequelize-cli db:migrate',
    ],
    ['@mikro-orm/core', { ...code, 'src/mikro-orm.config.ts': BY_URL }, 'mikro-orm migration:up'],
    [
      '@adonisjs/lucid',
      { ...code, 'config/database.ts': "env.get('DATABASE_URL')" },
      'node ace migration:run',
    ],
    ['@payloadcms/db-postgres', { ...code, 'src/payload.config.ts': BY_URL }, 'payload migrate'],
    ['drizzle-kit', { 'drizzle.config.ts': BY_URL }, 'drizzle-kit push --force'],
    ['db-migrate', code, 'db-migrate up'],
  ]) {
    t.equal(
      await schemaOf(t, { ...manifest({}, using(dependency)), ...program(expected.split(' ')[0]), ...files }),
      expected,
    )
  }
  const uninstalled = { ...manifest({}, using('sequelize')), ...code, '.sequelizerc': '' }
  t.match(await dryRun(t, uninstalled), 'npm install --save-dev sequelize-cli')
})

t.test('the schema is the one that the tests had, even beside older migrations', async t => {
  const prisma = url => ({
    ...program('prisma'),
    'prisma/migrations/1_old/migration.sql': TABLE,
    'prisma/schema.prisma': `datasource db {\n  url = ${url}\n}`,
  })
  const pushing = manifest({ pretest: 'DATABASE_URL=postgres://localhost/old prisma db push --force-reset' })
  t.equal(await schemaOf(t, { ...pushing, ...prisma('env("DATABASE_URL")') }), 'prisma db push')
  const inCode = {
    'a.test.js': "import { execSync } from 'node:child_process'\nexecSync('npx prisma db push')",
  }
  t.equal(await schemaOf(t, { ...inCode, ...prisma('env("DATABASE_URL")') }), 'prisma db push')
  // The guard cannot see Prisma's engine, so an address of its own must keep it from running at all.
  t.match(
    await dryRun(t, { ...pushing, ...prisma('"postgres://localhost/dev"') }),
    /was not run.*init --migrations \S+ -- prisma db push/s,
  )
})

t.test('variables are known by their values, and only if something reads them', async t => {
  const parts = 'DB_HOST=a\r\nexport DB_PORT = 1\r\n# DB_USER=\r\nDB_PASS=\r\nDB_TEST_NAME=\r\nDB_POOL=1'
  const schema = {
    'env.ts': 'z.object({ DB_HOST: a, DB_PORT: a, DB_USER: a, DB_PASS: a, DB_TEST_NAME: a, DB_POOL: a })',
  }
  const reads = (name, value) => ({ '.env.example': `${name}=${value}`, 'a.ts': `config.get('${name}')` })
  for (const [files, expected] of [
    [schema, /PG\*, DB_HOST, DB_PORT, DB_USER, DB_PASS, DB_TEST_NAME\n/],
    [
      { '.env.example': Buffer.from(`\ufeff${parts}\r\nDB_URL=localhost`, 'utf16le'), 'a.js': 'env.DB_URL' },
      'DB_URL: db.env.PGHOST',
    ],
    [reads('POSTGRES_URL', '127.0.0.1:5432'), /POSTGRES_URL: `\$\{db.env.PGHOST}:\$\{db.env.PGPORT}`/],
    [{ 'a.js': 'env.PGHOST_TEST + env.PGDATABASE_TEST' }, 'PGDATABASE_TEST: db.env.PGDATABASE'],
    [reads('STORE', 'postgres://localhost/dev'), 'STORE: db.url'],
    [{ 'a.ts': 'const { POSTGRES_TEST_URL } = process.env' }, 'POSTGRES_TEST_URL: db.url'],
    [{ 'a.ts': 'env.DATABASE_URL ?? env.DATABASE_HOST' }, /PG\*\n/],
    [
      { '.env.example': parts, 'a.ts': '// DB_PORT\nenv.DATABASE_URL', 'a.test.ts': "fails('DB_HOST')" },
      /PG\*\n(?!.*Left for you)/s,
    ],
    [reads('DB_URL', 'mongodb://a'), /PG\*\n.*No code was found/s],
    [reads('REPORTS_DB_URL', ''), /PG\*\n.*a.ts:1\n.*named by REPORTS_DB_URL/s],
  ]) {
    t.match(await dryRun(t, { ...SQL, ...files }), expected)
  }
})

t.test('each old way to prepare a database is named by file and line, with whether it must go', async t => {
  const output = await dryRun(t, {
    ...SQL,
    ...manifest({
      pretest: 'dropdb app_test',
      posttest: 'docker compose down',
      test: 'node --import ./first.js --test --test-concurrency=1 test/a.test.js',
    }),
    'first.js': "\nprocess.env.DATABASE_URL = 'postgres://localhost/app_test'\nprocess.env.PGHOST ??= 'a'",
    'test/a.test.js':
      "import './container.js'\nimport './hooks.js'\nimport '../src/db.js'\nquery('CREATE DATABASE a')",
    'test/container.js': 'new PostgreSqlContainer().start()',
    'test/hooks.js': "afterEach(() => query('ROLLBACK'))\nafterEach(() => query('TRUNCATE users'))",
    'test/unused.js': "query('CREATE DATABASE b')",
    'src/db.js':
      "query('TRUNCATE jobs')\nconst HOST = 'localhost'; new Pool({ host: HOST, database: process.env.PGDATABASE })\ndotenv.config({ override: true })",
  })
  const [, must, may] = output.split(/^Left for you:|^Optional:/m)
  const placesIn = text => text.match(/(?<=^- |, )[\w./]+:\d+/gm).sort()
  t.same(placesIn(must), [
    'first.js:2',
    'package.json:4',
    'src/db.js:2',
    'src/db.js:3',
    'test/a.test.js:4',
    'test/container.js:1',
  ])
  t.same(placesIn(may), ['package.json:3', 'package.json:5', 'test/hooks.js:1', 'test/hooks.js:2'])
  t.match(must, 'host: process.env.PGHOST')
})

t.test('a workspace names its packages, and a package takes the Compose file of the root', async t => {
  const member = (name, more) => JSON.stringify({ name, scripts: { test: 'node --test' }, ...more })
  const files = {
    ...manifest({ test: 'turbo test' }, { workspaces: ['apps/*'] }),
    'yarn.lock': '',
    'compose.yaml': 'services:\n  db:\n    # image: postgres:9\n    image: "postgres:98-alpine"',
    'apps/api/package.json': member('api', using('pg')),
    'apps/api/migrations/1.sql': 'CREATE EXTENSION citext; -- create extension b',
    'apps/web/package.json': member('web'),
  }
  t.same((await dryRun(t, files)).match(/cd .*/g), ['cd apps/api && yarn run pgtest-supervisor init'])
  // No machine has this version, and the file asks for it all the same.
  t.match(
    await dryRun(t, files, { folder: 'apps/api' }),
    /postgres: \{ version: 98 },.*compose.yaml:4\n.*teammates and CI.*install 98/s,
  )
  const sql = {
    'migrations/1.sql': 'create extension if not exists "mine";',
    'compose.yml': 'image: pgvector/pgvector:0.8.0-pg16',
  }
  t.match(await dryRun(t, sql), "postgres: { version: 16, extensions: ['mine'] },")
})

t.test('the script whose tests use the database is chosen, unless a flag names another', async t => {
  const files = {
    ...SQL,
    ...manifest({ test: 'node --test unit/a.js', 'test:slow': 'node --test slow/a.js' }),
    'unit/a.js': '',
    'slow/a.js': "import '#src/db.js'",
    'src/db.js': USES_PG,
  }
  t.match(await dryRun(t, files), 'by the script "test:slow"')
  t.match(await dryRun(t, files, { script: 'test' }), 'by the script "test"')
  t.match(await dryRun(t, files, { script: 'test:slo' }), /no script "test:slo".*test:slow/)
})

t.test('a runner that cannot be set up gets its recipe, or the reason', async t => {
  const installed = (name, version) => ({
    [`node_modules/${name}/package.json`]: JSON.stringify({ version }),
  })
  for (const [files, expected] of [
    [
      { ...manifest({ test: 'jest' }), ...installed('jest', '27.5.1') },
      'Jest 27.5.1, and the oldest that can load a set-up is 29',
    ],
    [
      { ...manifest({ test: 'mocha' }), ...installed('mocha', '3.5.3') },
      'Mocha 3.5.3, and the oldest that can load a set-up is 8.2',
    ],
    [
      manifest({ test: 'vitest' }, using('@cloudflare/vitest-pool-workers')),
      /cannot set up.*Cloudflare Workers runtime/,
    ],
    [
      manifest({ test: 'node ace test' }, using('@japa/runner')),
      /pgtest.supervisor.mjs would be.*recipes.md#japa/s,
    ],
    [manifest({ test: 'cypress run' }), /pgtest.supervisor.mjs would be.*recipes.md#cypress/s],
    [
      manifest({ test: 'cucumber-js' }),
      /pgtest.setup.mjs would be.*init cannot check this.*recipes.md#cucumber/s,
    ],
    [manifest({ test: 'jasmine' }), /No script of this package starts Vitest.*--script NAME/],
  ]) {
    t.match(await dryRun(t, { ...SQL, ...files }), expected)
  }
})

t.test('a script that starts one server for the whole run is given one lease', async t => {
  const scripts = { test: 'npm run both', both: 'concurrently "npm:web" "node --test"', web: 'next dev' }
  const output = await dryRun(t, { ...SQL, ...manifest(scripts) })
  t.match(output, 'databasePerFile(attachDatabase(), ')
  t.match(output, 'exec --supervisor ./pgtest.supervisor.mjs -- npm test')
})

t.test("Neon's driver is redirected before the tests start", async t => {
  const output = await dryRun(t, {
    ...SQL,
    ...manifest({}, { type: 'module', ...using('@neondatabase/serverless') }),
  })
  t.match(output, /from 'pgtest-supervisor\/neon'.*await redirectNeon\(neonConfig\).*await databasePerFile/s)
})

// Whole runs of init, in projects for node:test and tap. The other runners are in test/stacks.
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { parse, stringify } from 'yaml'
import { BUNDLED_PACKAGES } from '../../dist/installation.js'
import { devDatabase } from '../safety/dev.mjs'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { eventually, inOneRunOn, pgtest, ROOT, startNode } from '../support/processes.mjs'
import { contents, manifest, packageWith, SQL, TABLE, using } from './support.mjs'

// The tests' server also holds the developer's database, so no address tells the two apart.
const server = await startPrivateServer({ log_connections: 'on' })
t.teardown(server.remove)

const init = (cwd, args = [], env = {}) =>
  pgtest(['init', ...args], { cwd, env: { ...inOneRunOn(server), ...env } })
const runTests = (cwd, env) =>
  startNode(['--import', './pgtest.setup.mjs', '--test', 'a.test.mjs'], {
    cwd,
    env: { ...inOneRunOn(server), ...env },
  })
const testOf = body => ({
  'a.test.mjs': `import assert from 'node:assert'\nimport { test } from 'node:test'\nimport pg from 'pg'
    const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true })
    test('a', async () => { ${body} })`,
})

t.test('a dry run writes nothing, a real one writes what it showed, and a second only checks', async t => {
  const cwd = packageWith(t, {
    ...manifest(
      { test: 'cd src && node --test' },
      { description: 'node --test', packageManager: 'yarn@4.0.0' },
    ),
    'src/a.js': '',
    'db/migrations/1_users.sql': TABLE,
  })
  const before = contents(cwd)
  const dry = await init(cwd, ['--dry-run'])
  t.same(contents(cwd), before)

  const stdout = /a database with 1 table\..*loads it first in: test\..*Next: yarn test\n.*retain: 'all'/s
  t.match(await init(join(cwd, 'db')), { status: 0, stdout })
  const written = contents(cwd)
  t.equal(
    written['package.json'],
    before['package.json'].replace('&& node', '$& --import ../pgtest.setup.mjs'),
  )
  t.match(written['pgtest.supervisor.mjs'], /sqlMigrations\('db\/migrations'\).*otherDatabases: 'refuse'/s)
  for (const file of ['pgtest.setup.mjs', 'pgtest.supervisor.mjs'])
    t.match(dry.stdout.replace(/^ {4}/gm, ''), written[file])

  t.match(await init(cwd), {
    status: 0,
    stdout: new RegExp(`sets this package up already.*${stdout.source}`, 's'),
  })
  t.same(contents(cwd), written)
})

t.test(
  'in a package that is set up, it finds a file that is not listed, and migrations that fail',
  async t => {
    const cwd = packageWith(t, {
      'migrations/1.sql': 'CREATE TABEL a ()',
      'pgtest.setup.mjs': `import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
      import { databasePerFile } from 'pgtest-supervisor/node'
      const supervisor = new Supervisor({ migrator: sqlMigrations('migrations') })
      await databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })`,
    })
    const before = contents(cwd)
    t.match(await init(cwd), {
      status: 1,
      stdout: /Left for you.*1\.sql:1.*syntax error.*package.json:3\n.*does not run first.*Add --import/s,
    })
    t.same(contents(cwd), before)
  },
)

t.test('when it cannot go on, it says how to get past that, and leaves nothing', async t => {
  for (const [files, output, args] of [
    [{ 'migrations/1.sql': 'CREATE TABEL a ()' }, /1\.sql:1.*syntax error.*--migrations PATH/s],
    [{ 'migrations/1.sql': 'CREATE TABLE migrations ()' }, /made no tables.*--migrations none/s],
    [{ 'pgtest.setup.mjs': '// mine' }, /pgtest.setup.mjs, which exists/],
    [{ 'package.json': '{' }, /cannot read package.json/],
    [{}, /does not take "migrate"/, ['migrate']],
  ]) {
    const cwd = packageWith(t, files)
    const before = contents(cwd)
    const { status, stdout, stderr } = await init(cwd, args)
    t.match(stdout + stderr, output)
    t.not(status, 0)
    t.same(contents(cwd), before)
  }
  t.match(await init(packageWith(t, {}), ['--migrations', 'none']), { status: 0, stdout: '0 tables' })
})

t.test('Ctrl-C during the trial leaves nothing', async t => {
  const cwd = packageWith(t, {
    'wait.js':
      "require('fs').mkdirSync('started'); setInterval(() => require('fs').existsSync('pgtest.supervisor.mjs') || process.exit(1), 20)",
  })
  const before = contents(cwd)
  const running = init(cwd, ['--', 'node', 'wait.js'])
  await eventually(() => fs.existsSync(join(cwd, 'started')))
  running.child.kill('SIGINT')
  t.match(await running, { status: 130 })
  t.same(contents(cwd), before)
})

t.test('a file that cannot be written is reported, and its edit is left to the user', async t => {
  const cwd = packageWith(t, SQL)
  fs.linkSync(join(cwd, 'package.json'), join(cwd, 'twin.json'))
  t.match(await init(cwd), {
    status: 1,
    stdout: /could not write package.json(?!.*loads it first).*Add --import/s,
  })
})

t.test('tap gets a set-up that keeps the rows of t.before, and resets after each test', async t => {
  const { plugin } = parse(fs.readFileSync(join(ROOT, '.taprc'), 'utf8'))
  const cwd = packageWith(
    t,
    {
      ...SQL,
      ...manifest({ test: 'tap --disable-coverage --allow-empty-coverage' }),
      // With other plugins than ours, tap would rebuild itself in our node_modules while other test files use it.
      '.taprc': `# mine\n${stringify({ timeout: 120, plugin })}`,
      'test/a.mjs': `import pg from 'pg'\nimport t from 'tap'
        const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL, allowExitOnIdle: true })
        const insert = async () => (await pool.query('INSERT INTO users DEFAULT VALUES RETURNING id')).rows[0].id
        t.before(insert)
        for (const name of ['one', 'two']) {
          t.test(name, async t => {
            for (const id of [2, 3]) await t.test('step', async t => t.equal(await insert(), id))
          })
        }`,
    },
    ['tap'],
  )
  t.match(await init(cwd), { status: 0, stdout: /Listed pgtest.setup.mjs in .taprc\.\ntap loads it first/ })
  const args = [
    fs.realpathSync(join(ROOT, 'node_modules/.bin/tap')),
    '--disable-coverage',
    '--allow-empty-coverage',
  ]
  t.match(await startNode(args, { cwd, env: inOneRunOn(server) }), { status: 0, stdout: 'pass: 4' })
})

t.test("the written files pass the project's formatter", async t => {
  const config = {
    formatter: { indentStyle: 'tab', lineWidth: 60 },
    javascript: { formatter: { quoteStyle: 'double' } },
  }
  const cwd = packageWith(
    t,
    { ...SQL, ...manifest({}, using('@biomejs/biome')), 'biome.json': JSON.stringify(config) },
    ['@biomejs/biome'],
  )
  t.match(await init(cwd), { status: 0 })
  const biome = [
    join(ROOT, 'node_modules/@biomejs/biome/bin/biome'),
    'check',
    'pgtest.setup.mjs',
    'pgtest.supervisor.mjs',
  ]
  t.match(await startNode(biome, { cwd }), { status: 0 })
})

t.test('the tests log in as the role that the migrations made, so its policies bind them', async t => {
  const cwd = packageWith(t, {
    '.env':
      'DATABASE_URL=postgres://shop_app:secret@127.0.0.1:1/shop\nDIRECT_URL=postgres://owner:x@127.0.0.1:1/shop',
    'migrations/1.sql': `${TABLE}; INSERT INTO users (email) VALUES ('mine'), ('theirs');
      CREATE ROLE shop_app LOGIN PASSWORD 'secret'; GRANT SELECT ON users TO shop_app;
      ALTER TABLE users ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON users USING (email = 'mine')`,
    ...testOf(`assert.deepEqual((await pool.query('SELECT email FROM users')).rows, [{ email: 'mine' }])`),
  })
  t.match(await init(cwd), { status: 0, stdout: /^(?!.*Left for you)/s })
  t.match(await runTests(cwd), { status: 0 })
})

t.test("Prisma's migrations run in the schema that the developer's URL names", async t => {
  const cwd = packageWith(t, {
    '.env.example': 'DATABASE_URL="postgres://postgres@127.0.0.1:1/dev?schema=shop"',
    'prisma/schema.prisma': 'datasource db {\n  url = env("DATABASE_URL")\n}',
    'prisma/migrations/1_note/migration.sql': 'CREATE TABLE "Note" ()',
    ...testOf(`await pool.query('TABLE shop."Note"')
      assert.deepEqual(new URL(process.env.DATABASE_URL).searchParams.getAll('schema'), ['shop'])`),
  })
  t.match(await init(cwd), { status: 0 })
  t.match(await runTests(cwd), { status: 0 })
})

t.test('pnpm 11 is told that the bundled server needs no install script, even if the rest fails', async t => {
  const [first, second] = BUNDLED_PACKAGES
  const settled = Object.fromEntries(BUNDLED_PACKAGES.map(name => [name, false]))
  const workspaceAfter = async (version, files) => {
    const cwd = packageWith(t, { ...manifest({}, { packageManager: `pnpm@${version}` }), ...files })
    await init(cwd)
    return contents(cwd)['pnpm-workspace.yaml']
  }
  t.same(parse(await workspaceAfter('11.0.0')), { allowBuilds: settled })
  t.equal(await workspaceAfter('9.15.0'), undefined)
  const old = `# mine\nallowBuilds:\n  '${first}': true\n  '${second}': set this to true or false\n  esbuild: true\n`
  const edited = await workspaceAfter('11.0.0', { 'pnpm-workspace.yaml': old })
  t.same(parse(edited), { allowBuilds: { ...settled, [first]: true, esbuild: true } })
  t.match(edited, /^# mine\n/)
})

const CONNECT = `const run = async config => {
  const client = new (require('pg').Client)(config)
  await client.connect()
  await client.query('${TABLE}')
  await client.end()
}\n`

/** Runs init where every setting names a stand-in for the developer's database, and checks that nobody logged in. */
async function besideDev(t, migrate, code, args) {
  const dev = await devDatabase(server)
  const logins = () =>
    fs.readFileSync(join(server.folder, 'log'), 'utf8').match(new RegExp(`database=${dev.name}\\b`, 'g'))
  const before = logins()
  const parts = { HOST: '127.0.0.1', PORT: server.port, USER: 'postgres', PASSWORD, NAME: dev.name }
  const env = Object.fromEntries(Object.entries(parts).map(([name, value]) => [`DB_${name}`, value]))
  const cwd = packageWith(t, {
    ...manifest({ migrate }),
    'settings.json': JSON.stringify(dev.url),
    'migrations/1.js': `// ${dev.name}`,
    'migrate.js': "require('./lib/' + 'unseen.js'); require('./lib/run')",
    'lib/unseen.js': "globalThis.programs = require('node:child_process')",
    'lib/run.js': `require('node:fs').writeFileSync('ran', '')\n${CONNECT}${code}`,
  })
  const result = await init(cwd, args, { ...env, DATABASE_URL: dev.url })
  t.same(logins(), before, 'no login')
  t.equal(before.length, 1, 'the log shows logins')
  return { ...result, files: contents(cwd) }
}

t.test(
  'a script that reads its own variables is run on the template, without the address that it sets',
  async t => {
    const { stdout, files } = await besideDev(
      t,
      'DB_NAME=dev STAGE=test node migrate.js',
      `const { DB_HOST, DB_PORT, DB_USER, DB_PASSWORD, DB_NAME } = process.env
    run({ host: DB_HOST, port: DB_PORT, user: DB_USER, password: DB_PASSWORD, database: DB_NAME })`,
    )
    t.match(stdout, 'a database with 1 table.')
    t.match(
      files['pgtest.supervisor.mjs'],
      /command: \['node', 'migrate.js'\],\s+files: \['migrations', 'migrate.js'\],\s+env: \(\) => \(\{ STAGE: 'test' }\)/,
    )
  },
)

t.test("a script that may reach the developer's database is run only if the user asks for it", async t => {
  const byUrl = 'run(process.env.DATABASE_URL)'
  for (const [script, code, reason] of [
    ['node migrate.js', "run(require('../settings.json'))", 'nothing in migrate.js shows'],
    ['node migrate.js', `dotenv.config({ override: true }); ${byUrl}`, 'lib/run.js lets a .env file'],
    ['node migrate.js', `require('child_process'); ${byUrl}`, 'lib/run.js starts other programs'],
    ['node migrate.js --database=dev', byUrl, 'its arguments name a database'],
    ['psql -f migrate.js', byUrl, 'psql is not one of'],
  ]) {
    const { status, stdout, files } = await besideDev(t, script, code)
    t.match({ status, stdout }, { status: 1, stdout: reason })
    t.match(stdout, `init --migrations migrations -- ${script}\n`)
    t.same(Object.keys(files), ['migrate.js', 'package.json', 'settings.json'])
  }
  const args = ['--migrations', 'migrations', '--', 'sh', '-c', 'node migrate.js']
  t.match(await besideDev(t, '', byUrl, args), { status: 0, stdout: 'a database with 1 table.' })
})

t.test(
  'a script that only seems to follow the variables is stopped in time, even if it catches errors',
  async t => {
    for (const [code, stdout] of [
      ["run(require('../settings.json')).catch(() => {})", /failed:.*"dev_\d+"/s],
      ["try { programs.execFileSync('psql', [require('../settings.json')]) } catch {}", /could start psql/],
      ["programs.spawn('psql', [require('../settings.json')])", /could start psql/],
      ["process.dlopen({}, 'node_modules/libpq/addon.node')", /could load the driver/],
    ]) {
      const result = await besideDev(
        t,
        'node migrate.js',
        `run(process.env.DATABASE_URL).then(() => { ${code} })`,
      )
      t.match(result, { status: 1, stdout })
      t.notOk('pgtest.supervisor.mjs' in result.files)
    }
  },
)

t.test('a variable that init did not know, and that led a script astray, is left to the user', async t => {
  const dev = await devDatabase(server)
  const cwd = packageWith(t, {
    ...SQL,
    ...manifest({ migrate: 'node migrate.js' }),
    'migrate.js': `${CONNECT}run({ connectionString: process.env.DATABASE_URL.replace(/pgtest_\\w+(?=\\?|$)/, process.env.SHOP_DB_TO_USE) })`,
  })
  t.match(await init(cwd, [], { SHOP_DB_TO_USE: dev.name }), {
    status: 0,
    stdout: /was tried first, and failed.*Left for you.*found your own database by SHOP_DB_TO_USE/s,
  })
})

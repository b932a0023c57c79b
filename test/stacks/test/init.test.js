// `pgtest init`, and then `npm test`, in projects whose variables name a stand-in for the developer's own database.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import { after, before, test } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { PASSWORD, startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, OLDER, ROOT, run, runtime, scratch } from './harness.js'

let server
before(async () => (server = await startPrivateServer()))
after(() => server?.remove())

const TABLE = 'CREATE TABLE users (id serial, email text)'
const BY_URL = '{ connectionString: process.env.DATABASE_URL }'
const BY_PARTS = `{ host: process.env.DB_HOST, port: Number(process.env.DB_PORT), user: process.env.DB_USER,
  password: process.env.DB_PASSWORD, database: process.env.DB_NAME }`
/** A set-up file of the project's own, which reads the address as an application would when it is imported. */
const EARLY = { 'early.cjs': 'globalThis.loadedWith = process.env.DATABASE_URL' }
const AS_LOADED = '{ connectionString: globalThis.loadedWith }'
const SQL = { 'db/migrations/1_users.sql': TABLE }
const TSCONFIG = {
  'tsconfig.json': '{ "compilerOptions": { "esModuleInterop": true, "isolatedModules": true } }',
}
const typeorm = {
  'src/migrations/1700000000000-users.ts': `import { MigrationInterface, QueryRunner } from 'typeorm'
    export class Users1700000000000 implements MigrationInterface {
      async up(queryRunner: QueryRunner): Promise<void> { await queryRunner.query('${TABLE}') }
      async down(): Promise<void> {}
    }`,
}

const ESM = `import assert from 'node:assert'\nimport pg from 'pg'\n`
const CJS = `const assert = require('node:assert')\nconst pg = require('pg')\n`
const VITEST = `${ESM}import { it } from 'vitest'\n`
/** The second test passes only after a reset. */
const suite = (imports, config = BY_URL) => `${imports}
  const pool = new pg.Pool({ ...${config}, allowExitOnIdle: true })
  globalThis.afterAll?.(() => pool.end())
  for (const name of ['one', 'two']) {
    it(name, async () => {
      const { rows } = await pool.query("INSERT INTO users (email) VALUES ('a') RETURNING id")
      assert.equal(rows[0].id, 1)
    })
  }`

/** The members of package.json, and the other files. */
const PROJECTS = {
  'Vitest, TypeScript, ESM, Knex': [
    { type: 'module', scripts: { test: 'vitest run' }, dependencies: { knex: '*', tsx: '*' } },
    {
      'vitest.config.ts': "import { defineConfig } from 'vitest/config'\nexport default defineConfig({})",
      'migrations/1_users.ts': `import type { Knex } from 'knex'
        export const up = (knex: Knex) => knex.raw('${TABLE}')\nexport const down = () => {}`,
      'test/a.test.ts': suite(VITEST),
    },
  ],
  "Vitest 2, with Vite's defineConfig, CommonJS, Prisma": [
    { scripts: { test: 'vitest run' } },
    {
      'vite.config.mts': "import { defineConfig } from 'vite'\nexport default defineConfig({})",
      'prisma/migrations/20240101_users/migration.sql': TABLE,
      'a.test.js': suite(VITEST, BY_PARTS),
    },
    OLDER,
  ],
  'Vitest without isolation, Drizzle': [
    { type: 'module', scripts: { test: 'vitest run' }, dependencies: { 'drizzle-orm': '*', pg: '*' } },
    {
      'vite.config.js': 'export default { test: { isolate: false, maxWorkers: 1 } }',
      'drizzle/0000_users.sql': TABLE,
      'drizzle/meta/_journal.json': '{ "entries": [{ "idx": 0, "when": 1, "tag": "0000_users" }] }',
      'a.test.js': suite(VITEST, BY_PARTS),
      'b.test.js': suite(VITEST, BY_PARTS),
    },
  ],
  'Jest 29, ts-jest, CommonJS, TypeORM': [
    {
      scripts: { test: 'jest' },
      dependencies: { typeorm: '*' },
      jest: {
        rootDir: 'src',
        moduleFileExtensions: ['js', 'json', 'ts'],
        transform: { '\\.(t|j)s$': 'ts-jest' },
      },
    },
    { ...TSCONFIG, ...typeorm, 'src/migrations/users.spec.ts': suite(ESM, BY_PARTS) },
    OLDER,
  ],
  'Jest 29, with set-up files on its command line': [
    { scripts: { test: 'jest --setupFiles ./early.cjs --ci' } },
    { ...SQL, ...EARLY, 'a.test.js': suite(CJS, AS_LOADED) },
    OLDER,
  ],
  'Jest 30 with no configuration, CommonJS, a script': [
    { scripts: { test: 'jest', migrate: 'node migrate.js' } },
    {
      'migrations/1_users.js': `module.exports = '${TABLE}'`,
      'migrate.js': `${CJS}const pool = new pg.Pool(${BY_PARTS})
        pool.query(require('./migrations/1_users.js')).then(() => pool.end())`,
      '__tests__/a.js': suite(CJS, BY_PARTS),
    },
  ],
  'Jest 30, ESM': [
    { type: 'module', scripts: { test: 'NODE_OPTIONS=--experimental-vm-modules jest -c test/jest.json' } },
    { ...SQL, 'test/jest.json': '{ "transform": {} }', 'test/a.test.js': suite(ESM) },
  ],
  'Mocha with no configuration, CommonJS, node-pg-migrate': [
    { scripts: { test: 'mocha' }, dependencies: { 'node-pg-migrate': '*' } },
    {
      'migrations/1700000000000_users.js': `exports.up = pgm => pgm.sql('${TABLE}')`,
      'test/a.js': suite(CJS),
    },
  ],
  'Mocha, TypeScript, ESM, Kysely': [
    { type: 'module', scripts: { test: 'mocha' }, dependencies: { kysely: '*', tsx: '*' } },
    {
      '.mocharc.yml': 'require: tsx\nspec: test/*.ts\n',
      'migrations/1_users.ts': `import { type Kysely, sql } from 'kysely'
        export const up = (db: Kysely<unknown>) => sql.raw('${TABLE}').execute(db)`,
      'test/a.ts': suite(ESM),
    },
  ],
  'Mocha under c8, with a --require file that loads the application': [
    { scripts: { test: 'c8 --config c8.json mocha' } },
    {
      ...SQL,
      ...EARLY,
      'c8.json': '{}',
      '.mocharc.yml': '---\n  require: ./early.cjs\n...\n',
      'test/a.js': suite(CJS, AS_LOADED),
    },
  ],
  'Vitest, with a merged base that has set-up files, and drizzle-kit push': [
    { type: 'module', scripts: { test: 'vitest run' }, dependencies: { 'drizzle-kit': '*' } },
    {
      ...EARLY,
      'base.js': "export default { test: { setupFiles: ['./early.cjs'] } }",
      'vitest.config.js': `import { mergeConfig } from 'vitest/config'\nimport base from './base.js'
        export default mergeConfig(base, { test: { globals: true } })`,
      'drizzle.config.ts': `export default { dialect: 'postgresql', schema: './schema.ts', strict: true,
        dbCredentials: { url: process.env.DATABASE_URL } }`,
      'schema.ts': `import { pgTable, serial, text } from 'drizzle-orm/pg-core'
        export const users = pgTable('users', { id: serial(), email: text() })`,
      'a.test.js': suite(ESM, AS_LOADED),
    },
  ],
  'Vitest with two projects, from a function with two returns': [
    { type: 'module', scripts: { test: 'vitest run' } },
    {
      ...SQL,
      'vitest.config.js': `const a = { test: { name: 'a', include: ['a.test.js'] } }
        export default () => {
          if (process.env.NEVER) return { test: {} }
          return { test: { projects: [a, { test: { name: 'b', root: 'b' } }] } }
        }`,
      'a.test.js': suite(VITEST),
      'b/b.test.js': suite(VITEST),
    },
  ],
  'node:test with ts-node, CommonJS': [
    { scripts: { test: 'node --test -r ts-node/register a.test.ts' } },
    {
      ...SQL,
      // tap has installed its own fork of ts-node.
      'node_modules/ts-node/register.js':
        "require('@isaacs/ts-node-temp-fork-for-pr-2009/register/transpile-only')",
      'tsconfig.json': '{ "compilerOptions": { "esModuleInterop": true, "module": "commonjs" } }',
      'a.test.ts': suite(`${ESM}import { it } from 'node:test'`, BY_PARTS),
    },
  ],
  Bun: [
    { scripts: { test: 'bun test' } },
    {
      ...SQL,
      ...EARLY,
      'bunfig.toml': '[test]\npreload = "./early.cjs"\n',
      'a.test.js': suite(`${ESM}import { it } from 'bun:test'`, AS_LOADED),
    },
  ],
  'node:test, TypeScript, ESM, TypeORM': [
    {
      type: 'module',
      scripts: { test: 'node --import tsx --test a.test.ts' },
      dependencies: { typeorm: '*', tsx: '*' },
    },
    { ...typeorm, 'a.test.ts': suite(`${ESM}import { it } from 'node:test'`) },
  ],
}

/** `folder` is the package's place among the files. */
async function besideDev(t, manifest, files, { parent = ROOT, folder = '.' } = {}) {
  const dev = await devDatabase(server, TABLE)
  const dumped = await dev.dump()
  const cwd = join(
    scratch(t, { [`${folder}/package.json`]: JSON.stringify(manifest, null, 2), ...files }, parent),
    folder,
  )
  // The launcher that npm links for Bun is only a placeholder, since its install script is not run.
  fs.mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true })
  fs.symlinkSync(runtime('bun'), join(cwd, 'node_modules/.bin/bun'))
  const env = {
    PATH: dirname(runtime('bun')) + delimiter + process.env.PATH,
    DATABASE_URL: dev.url,
    // No redirection knows this for an address.
    DB_OLD: `!${dev.url}`,
    DB_HOST: '127.0.0.1',
    DB_PORT: server.port,
    DB_USER: 'postgres',
    DB_PASSWORD: PASSWORD,
    DB_NAME: dev.name,
  }
  const init = () => node([bin('pgtest', parent), 'init'], env, cwd)
  const assertUntouched = async () => assert.deepEqual(await dev.dump(), dumped)
  async function assertGreen(script = 'test', passes = /[24] pass|pass 2/) {
    const { status, output } = await run('npm', ['run', script], env, cwd)
    assert.equal(status, 0, output)
    assert.match(output, passes)
    assert.doesNotMatch(output, /WARN|two leased/)
    await assertUntouched()
  }
  const read = file => fs.readFileSync(join(cwd, file), 'utf8')
  return { init: await init(), initAgain: init, cwd, read, assertGreen, assertUntouched }
}

function assertDone({ status, output }) {
  assert.equal(status, 0, output)
  assert.doesNotMatch(output, /Left for you|was tried first/)
  assert.match(output, /loads it first/)
}

for (const [name, [manifest, files, parent]] of Object.entries(PROJECTS)) {
  test(`init alone gives a green run: ${name}`, async t => {
    const { init, assertGreen } = await besideDev(t, manifest, files, { parent })
    assertDone(init)
    await assertGreen()
  })
}

test('init alone gives a green run: tap with its default plugins', async t => {
  const { init, assertGreen } = await besideDev(
    t,
    { scripts: { test: 'tap --disable-coverage --allow-empty-coverage -t120' } },
    { ...SQL, 'test/a.mjs': suite(`${ESM}import { test as it } from 'tap'`) },
  )
  assertDone(init)
  await assertGreen('test', /pass: 2/)
})

for (const [runner, file, config, imports] of [
  ['mocha', '.mocharc.json', '{ "spec": "checks/*.mjs" }', ESM],
  [
    'vitest run',
    'vitest.config.mjs',
    "export default { test: { include: ['checks/*.mjs'], globals: true } }",
    ESM,
  ],
]) {
  test(`the ${file} of a parent folder stays as it is, and still applies`, async t => {
    const files = { [file]: config, 'api/migrations/1.sql': TABLE, 'api/checks/a.mjs': suite(imports) }
    const { init, read, assertGreen } = await besideDev(t, { scripts: { test: runner } }, files, {
      folder: 'api',
    })
    assertDone(init)
    assert.equal(read(`../${file}`), config)
    await assertGreen()
  })
}

test('the script of the database tests is set up, and not that of the unit tests', async t => {
  const unit = "export default { test: { include: ['unit.js'] } }"
  const { init, read, assertGreen } = await besideDev(
    t,
    { type: 'module', scripts: { test: 'vitest run', 'test:db': 'vitest run -c db.config.js' } },
    {
      ...SQL,
      'vitest.config.js': unit,
      'unit.js': '',
      'db.config.js':
        "export default { test: { include: ['db.js'], globalSetup: './migrate.js', fileParallelism: false } }",
      'migrate.js': `${ESM}export default () => {}`,
      'db.js': suite(VITEST),
    },
  )
  assert.match(
    init.output,
    /Left for you:\n- db.config.js:1\n +migrate.js runs outside the set-up.*Next: npm run test:db/s,
  )
  assert.equal(read('vitest.config.js'), unit)
  await assertGreen('test:db')
})

for (const [name, runner, file, config] of [
  [
    "would replace a base's set-up files",
    'jest',
    'jest.config.js',
    "const withBase = require('./base.cjs')\nmodule.exports = withBase({ bail: 1 })",
  ],
  [
    "misses a base's projects",
    'vitest run',
    'vitest.config.mjs',
    "import { mergeConfig } from 'vitest/config'\nimport base from './base.mjs'\nexport default mergeConfig(base, {})",
  ],
]) {
  test(`an edit that ${name} is taken back, and init says that its file does not run first`, async t => {
    const bases = {
      'base.cjs': "module.exports = own => ({ setupFiles: ['./early.cjs'], ...own })",
      'base.mjs': "export default { test: { projects: [{ test: { name: 'a' } }] } }",
    }
    const files = { ...SQL, ...EARLY, [file]: config, ...bases, 'a.test.js': suite(CJS) }
    const { init, read } = await besideDev(t, { scripts: { test: runner } }, files)
    assert.match(init.output, /Left for you:.*does not run first.*List it first/s)
    assert.doesNotMatch(init.output, /loads it first|Listed/)
    assert.equal(read(file), config)
    assert.equal(JSON.parse(read('package.json')).scripts.test, runner)
  })
}

test("a configuration that connects to the developer's database is stopped while init asks the runner", async t => {
  const config = `${ESM}await new pg.Pool(${BY_URL}).query('DROP TABLE users')\nexport default {}`
  const { init, assertUntouched } = await besideDev(
    t,
    { scripts: { test: 'vitest' } },
    { ...SQL, 'vitest.config.mjs': config },
  )
  assert.match(init.output, /Vitest could not say what it runs.*"dev_\d+"/s)
  await assertUntouched()
})

test('Playwright is green after the edits that init lists, with a server for each worker', async t => {
  const webServer = "\n  webServer: { command: 'node server.js', url: 'http://127.0.0.1:1/up' },"
  const { init, initAgain, cwd, read, assertGreen } = await besideDev(
    t,
    { scripts: { test: 'playwright test' } },
    {
      ...SQL,
      'playwright.config.ts': `export default {${webServer}\n  reporter: 'list',\n}`,
      'server.js': `${CJS}const pool = new pg.Pool(${BY_URL})
        require('node:http').createServer(async ({ url }, response) => {
          const sql = url === '/up' ? 'SELECT 0 AS id' : 'INSERT INTO users DEFAULT VALUES RETURNING id'
          response.end(String((await pool.query(sql)).rows[0].id))
        }).listen(process.env.PORT, '127.0.0.1')`,
      'tests/a.spec.ts': `import { expect, test } from '@playwright/test'
        for (const name of ['one', 'two'])
          test(name, async ({ request }) => expect(await (await request.post('/')).text()).toBe('1'))`,
    },
  )
  assert.match(
    init.output,
    /tests\/a.spec.ts:1\n.*from '..\/pgtest.setup'.*\n- playwright.config.ts:2\n +Remove webServer/,
  )
  const edit = (file, old, text) => fs.writeFileSync(join(cwd, file), read(file).replace(old, text))
  edit('tests/a.spec.ts', '@playwright/test', '../pgtest.setup')
  edit('playwright.config.ts', webServer, '')
  assert.doesNotMatch((await initAgain()).output, /Left for you/)
  await assertGreen()
})

const OWN_CLIENT = `${CJS}exports.down = () => {}
  const url = process.env['DB_' + 'OLD'].replaceAll('!', '')
  exports.up = async () => { await new pg.Pool({ connectionString: url }).query("INSERT INTO users (email) VALUES ('a')") }`

for (const [library, sign] of [
  ['knex', '// knex'],
  ['node-pg-migrate', '// pgm'],
]) {
  test(`init stops a migration of ${library} that has an address of its own`, async t => {
    const { init, cwd, assertUntouched } = await besideDev(
      t,
      { scripts: { test: 'mocha' }, dependencies: { [library]: '*' } },
      { 'migrations/1700000000000_seed.js': `${sign}\n${OWN_CLIENT}` },
    )
    assert.equal(init.status, 1, init.output)
    assert.match(init.output, /failed:.*"dev_\d+"/s)
    assert.ok(!fs.existsSync(join(cwd, 'pgtest.supervisor.mjs')))
    await assertUntouched()
  })
}

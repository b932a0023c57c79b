// `pgtest init`, and then `npm test`, in projects whose variables name a stand-in for the developer's own database.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { PASSWORD, startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, OLDER, ROOT, run, scratch } from './harness.js'

let server
before(async () => (server = await startPrivateServer()))
after(() => server?.remove())

const TABLE = 'CREATE TABLE users (id serial, email text)'
const BY_URL = '{ connectionString: process.env.DATABASE_URL }'
const BY_PARTS = `{ host: process.env.DB_HOST, port: Number(process.env.DB_PORT), user: process.env.DB_USER,
  password: process.env.DB_PASSWORD, database: process.env.DB_NAME }`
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
  'Vitest with no configuration, CommonJS, Prisma': [
    { scripts: { test: 'vitest run' } },
    { 'prisma/migrations/20240101_users/migration.sql': TABLE, 'a.test.js': suite(VITEST, BY_PARTS) },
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
        transform: { '\\.ts$': 'ts-jest' },
      },
    },
    { ...TSCONFIG, ...typeorm, 'src/a.spec.ts': suite(ESM, BY_PARTS) },
    OLDER,
  ],
  'Jest 29, ESM': [
    { type: 'module', scripts: { test: `node --experimental-vm-modules ${bin('jest', OLDER)}` } },
    { ...SQL, 'jest.config.js': 'export default { transform: {} }', 'a.test.js': suite(ESM) },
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
  'node:test, CommonJS': [
    { scripts: { test: 'node --test' } },
    { ...SQL, 'test/a.js': suite(`${CJS}const { it } = require('node:test')`, BY_PARTS) },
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

async function besideDev(t, manifest, files, parent = ROOT) {
  const dev = await devDatabase(server, TABLE)
  const dumped = await dev.dump()
  const cwd = scratch(t, { 'package.json': JSON.stringify(manifest, null, 2), ...files }, parent)
  const env = {
    DATABASE_URL: dev.url,
    DB_HOST: '127.0.0.1',
    DB_PORT: server.port,
    DB_USER: 'postgres',
    DB_PASSWORD: PASSWORD,
    DB_NAME: dev.name,
  }
  const init = await node([bin('pgtest', parent), 'init'], env, cwd)
  return { init, cwd, env, assertUntouched: async () => assert.deepEqual(await dev.dump(), dumped) }
}

for (const [name, [manifest, files, parent]] of Object.entries(PROJECTS)) {
  test(`init alone gives a green run: ${name}`, async t => {
    const { init, cwd, env, assertUntouched } = await besideDev(t, manifest, files, parent)
    assert.equal(init.status, 0, init.output)
    assert.doesNotMatch(init.output, /Left for you/)
    const { status, output } = await run('npm', ['test'], env, cwd)
    assert.equal(status, 0, output)
    assert.match(output, /[24] pass|pass 2/)
    assert.doesNotMatch(output, /WARNING|two leased/)
    await assertUntouched()
  })
}

const OWN_CLIENT = `${CJS}exports.down = () => {}
  exports.up = async () => { await new pg.Pool(${BY_PARTS}).query("INSERT INTO users (email) VALUES ('a')") }`

for (const [library, sign] of [
  ['knex', '// knex'],
  ['node-pg-migrate', '// pgm'],
]) {
  test(`init stops a migration of ${library} that uses the application's own client`, async t => {
    const { init, cwd, assertUntouched } = await besideDev(
      t,
      { scripts: { test: 'mocha' }, dependencies: { [library]: '*' } },
      { 'migrations/1700000000000_seed.js': `${sign}\n${OWN_CLIENT}` },
    )
    assert.equal(init.status, 1, init.output)
    assert.match(init.output, /stopped before they could log in to the database "dev_/)
    assert.ok(!fs.existsSync(join(cwd, 'pgtest.setup.js')))
    await assertUntouched()
  })
}

// Each library migrator under newTestSchema, in a database that the developer has migrated with the same library.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { newTestSchema } from 'pgtest-supervisor'
import * as migrators from 'pgtest-supervisor/migrators'
import { devDatabase } from '../../safety/dev.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { ROOT } from './harness.js'

const GENERATED = `CREATE TYPE "public"."mood" AS ENUM ('fine');
  CREATE TABLE posts (mood "public"."mood", title "public"."citext", author int)`

// `options` are a project's own, which name the public schema. `more` is a migration that dev has yet to run.
const LIBRARIES = {
  knex: {
    migrator: migrators.knexMigrator,
    options: { searchPath: ['public'], migrations: { schemaName: 'public' } },
    more: { '002-more.cjs': `module.exports = { up: knex => knex.raw('CREATE TABLE posts ()'), down() {} }` },
  },
  kysely: {
    migrator: migrators.kyselyMigrator,
    options: { migrationTableSchema: 'public' },
    more: {
      '002-more.cjs': `exports.up = db => db.schema.createTable('posts').addColumn('a', 'text').execute()`,
    },
  },
  drizzle: {
    migrator: migrators.drizzleMigrator,
    options: { migrationsSchema: 'public' },
    more: {
      '0001_more.sql': `${GENERATED}; ALTER TABLE posts ADD FOREIGN KEY (author) REFERENCES "public"."users"("id")`,
      'meta/_journal.json': JSON.stringify({
        entries: ['0000_users', '0001_more'].map((tag, index) => ({ tag, when: index * 2e12 })),
      }),
    },
  },
  'node-pg-migrate': {
    migrator: migrators.nodePgMigrator,
    options: { schema: 'public', migrationsSchema: 'journals', createMigrationsSchema: true },
    more: { '1700000000001_more.cjs': `exports.up = pgm => pgm.createTable('posts', { id: 'id' })` },
  },
  typeorm: {
    migrator: migrators.typeormMigrator,
    options: { schema: 'public' },
    more: {
      '1700000000001-more.cjs': `exports.More1700000000001 = class More1700000000001 {
        up(runner) { return runner.query(${JSON.stringify(GENERATED)}) }
      }`,
    },
  },
}

let server
let scratch
before(async () => {
  server = await startPrivateServer()
  scratch = fs.mkdtempSync(join(tmpdir(), 'pgtest-test-'))
})
after(() => {
  server?.remove()
  fs.rmSync(scratch, { recursive: true, force: true })
})

for (const [name, { migrator, options, more }] of Object.entries(LIBRARIES)) {
  for (const given of [undefined, options]) {
    test(`${migrator.name} migrates each schema and leaves dev alone${given ? ', whatever its options' : ''}`, async () => {
      const dev = await devDatabase(server, 'CREATE EXTENSION citext')
      const original = join(ROOT, 'migrators', name)
      await migrator(original, given).migrate({ config: { connectionString: dev.url }, env: {} })
      const dumped = await dev.dump()

      const folder = fs.mkdtempSync(join(scratch, name))
      fs.cpSync(original, folder, { recursive: true })
      for (const [file, text] of Object.entries(more)) fs.writeFileSync(join(folder, file), text)
      const use = async () => {
        const db = await newTestSchema(undefined, { connection: dev.url, migrator: migrator(folder, given) })
        await db.query('INSERT INTO users DEFAULT VALUES; TABLE posts').finally(() => db.release())
      }
      await use()
      await Promise.all([use(), use(), use()])
      assert.deepEqual(await dev.dump(), dumped)
    })
  }
}

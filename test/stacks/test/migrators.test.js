import assert from 'node:assert/strict'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { CamelCasePlugin } from 'kysely'
import { Supervisor } from 'pgtest-supervisor'
import {
  drizzleMigrator,
  knexMigrator,
  kyselyMigrator,
  nodePgMigrator,
  typeormMigrator,
} from 'pgtest-supervisor/migrators'
import { startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, OLDER, scratch as project, ROOT } from './harness.js'

// `add` gives the files of a second migration. `elsewhere` gives options that
// rename the journal and name another database.
const LIBRARIES = {
  knex: {
    migrator: knexMigrator,
    journal: 'knex_migrations',
    add: sql => ({ '002-more.cjs': `module.exports = { up: knex => knex.raw('${sql}'), down() {} }` }),
    elsewhere: url => ({ connection: url, migrations: { tableName: 'journal', directory: 'other' } }),
  },
  kysely: {
    migrator: kyselyMigrator,
    journal: 'kysely_migration',
    add: sql => ({
      '002-more.mjs': `import { sql } from '${import.meta.resolve('kysely')}'
        export const up = db => sql.raw('${sql}').execute(db)`,
    }),
    elsewhere: () => ({ migrationTableName: 'journal' }),
  },
  drizzle: {
    migrator: drizzleMigrator,
    journal: 'drizzle.__drizzle_migrations',
    add: sql => ({
      '0001_more.sql': sql,
      'meta/_journal.json': JSON.stringify({
        entries: ['0000_users', '0001_more'].map((tag, when) => ({ tag, when })),
      }),
    }),
    elsewhere: () => ({ migrationsTable: 'journal', migrationsSchema: 'public' }),
  },
  'node-pg-migrate': {
    migrator: nodePgMigrator,
    journal: 'pgmigrations',
    add: sql => ({ '1700000000001_more.ts': `export const up = (pgm: any) => pgm.sql('${sql}')` }),
    elsewhere: url => ({ databaseUrl: url, migrationsTable: 'journal' }),
  },
  typeorm: {
    migrator: typeormMigrator,
    journal: 'migrations',
    add: sql => ({
      '1700000000001-more.mjs': `export class More1700000000001 { up(runner) { return runner.query('${sql}') } }`,
    }),
    elsewhere: url => ({
      url,
      extra: { connectionString: url },
      migrations: ['other/*.js'],
      migrationsTableName: 'journal',
    }),
  },
}

const SPEC = `describe('users', () => {})`

let server
let scratch
before(async () => {
  server = await startPrivateServer()
  scratch = fs.mkdtempSync(join(tmpdir(), 'pgtest (migrations) '))
})
after(() => {
  server?.remove()
  fs.rmSync(scratch, { recursive: true, force: true })
})

function copyOf(name, files = {}) {
  const folder = fs.mkdtempSync(join(scratch, name))
  fs.cpSync(join(ROOT, 'migrators', name), folder, { recursive: true })
  for (const [file, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, file)), { recursive: true })
    fs.writeFileSync(join(folder, file), text)
  }
  return folder
}

/** The Supervisor ends what a migrator leaves connected, so this looks before it can. */
const closing = migrator => ({
  hash: () => migrator.hash(),
  async migrate(target) {
    const failure = await migrator.migrate(target).catch(error => error)
    const others = `SELECT FROM pg_stat_activity
      WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()`
    for (let tries = 0; (await target.query(others)).rowCount > 0; tries++) {
      assert.ok(tries < 100, 'a connection was left open')
      await target.query('SELECT pg_sleep(0.05)')
    }
    if (failure) throw failure
  },
})

async function query(migrator, sql) {
  const supervisor = new Supervisor({ migrator: closing(migrator), connection: server.url })
  try {
    return await supervisor.withDatabase(db => db.query(sql))
  } finally {
    await supervisor.close()
  }
}

for (const [name, { migrator, journal, add, elsewhere }] of Object.entries(LIBRARIES)) {
  describe(migrator.name, () => {
    test('runs each migration in order, fills the journal and closes its connections', async () => {
      const folder = pathToFileURL(copyOf(name, add('ALTER TABLE users ADD email text')))
      const { rowCount } = await query(
        migrator(folder),
        `SELECT email FROM ${journal} LEFT JOIN users ON true`,
      )
      assert.equal(rowCount, 2)
    })

    test('has a hash that follows the files and the options, and not their place', async () => {
      const hash = (files, options) => migrator(copyOf(name, files), options).hash()
      assert.equal(await hash(), await hash())
      const hashes = await Promise.all([
        hash(),
        hash(add('SELECT 1')),
        hash(add('SELECT 2')),
        hash({}, elsewhere('')),
      ])
      assert.equal(new Set(hashes).size, 4)
    })

    test("passes options on, but never migrates the project's own database", async () => {
      const { rowCount } = await query(migrator(copyOf(name), elsewhere(server.url)), 'SELECT FROM journal')
      assert.equal(rowCount, 1)
      assert.deepEqual(await server.query(`SELECT FROM pg_tables WHERE schemaname = 'public'`), [])
    })

    test('names a migration that fails, and closes its connections', () =>
      assert.rejects(query(migrator(copyOf(name, add('DROP TABLE absent'))), 'SELECT'), {
        code: 'MIGRATION_FAILED',
        message: /The migration .*\d[-_]more.* failed: .*table "absent" does not exist/s,
      }))

    if (name === 'drizzle') return

    test('names a file that is no migration, and runs only what a glob selects', async () => {
      const folder = copyOf(name, { ...add('CREATE TABLE more ()'), '9-users.spec.cjs': SPEC })
      await assert.rejects(query(migrator(folder), 'SELECT'), {
        code: 'MIGRATION_FAILED',
        message: /The migration .*9-users\.spec\.cjs failed: .*describe is not defined\n.*give a glob/s,
      })
      const { rowCount } = await query(
        migrator(join(folder, '!(*.spec.cjs)')),
        `SELECT FROM ${journal} LEFT JOIN more ON true`,
      )
      assert.equal(rowCount, 2)
    })

    test('names a file with a syntax error', async () => {
      await assert.rejects(query(migrator(copyOf(name, { '9-broken.cjs': 'exports.up = (' })), 'SELECT'), {
        message: /The migration .*9-broken\.cjs failed/,
      })
    })

    test(`${name === 'typeorm' ? 'runs' : 'leaves out'} a subfolder, and with a glob does as that says`, async () => {
      const archived = Object.entries(add('SELECT')).map(([file, text]) => [`archive/${file}`, text])
      const folder = copyOf(name, Object.fromEntries(archived))
      const counts = []
      for (const glob of ['', '*', '**']) {
        counts.push((await query(migrator(join(folder, glob)), `TABLE ${journal}`)).rowCount)
      }
      assert.deepEqual(counts, [name === 'typeorm' ? 2 : 1, 1, 2])
    })
  })
}

test('kyselyMigrator takes plugins, and a provider in place of the folder', async () => {
  const up = db => db.schema.createTable('userNames').addColumn('id', 'serial').execute()
  const options = {
    plugins: [new CamelCasePlugin()],
    provider: { getMigrations: async () => ({ one: { up } }) },
  }
  await query(kyselyMigrator(copyOf('kysely'), options), 'SELECT FROM user_names')
})

test('knexMigrator takes a migration source in place of the folder', async () => {
  const migrationSource = {
    getMigrations: async () => ['one'],
    getMigrationName: name => name,
    getMigration: async () => ({ up: knex => knex.raw('CREATE TABLE given ()'), down() {} }),
  }
  await query(knexMigrator(copyOf('knex'), { migrations: { migrationSource } }), 'SELECT FROM given')
})

test('typeormMigrator takes classes in place of the folder', async () => {
  class Given1700000000000 {
    up(runner) {
      return runner.query('CREATE TABLE given ()')
    }
  }
  await query(typeormMigrator(copyOf('typeorm'), { migrations: [Given1700000000000] }), 'SELECT FROM given')
})

test('typeormMigrator follows the globs in its options, and hashes what they match', async () => {
  const more = sql => Object.values(LIBRARIES.typeorm.add(sql))[0]
  const folder = copyOf('typeorm', { 'archive/old.mjs': more('DROP TABLE absent'), 'users.spec.js': SPEC })
  const beside = fs.mkdtempSync(join(scratch, 'beside'))
  const migrator = typeormMigrator(folder, {
    migrations: [join(folder, '*{.ts,.cjs}'), join(beside, '*.mjs')],
  })
  assert.equal((await query(migrator, 'TABLE migrations')).rowCount, 1)
  fs.writeFileSync(join(beside, 'more.mjs'), more('SELECT'))
  assert.equal((await query(migrator, 'TABLE migrations')).rowCount, 2)
})

test('typeormMigrator ignores globs that match only another copy of the migrations', async () => {
  const compiled = copyOf('typeorm', LIBRARIES.typeorm.add('DROP TABLE absent'))
  const migrator = typeormMigrator(copyOf('typeorm'), { migrations: [join(compiled, '*')] })
  assert.equal((await query(migrator, 'TABLE migrations')).rowCount, 1)
})

test('knexMigrator works on Knex 0.21', async t => {
  const cwd = project(
    t,
    {
      'run.cjs': `const { Supervisor } = require('pgtest-supervisor')
      const migrator = require('pgtest-supervisor/migrators').knexMigrator(process.argv[2])
      new Supervisor({ migrator }).withDatabase(db => db.query('SELECT name FROM knex_migrations')).then(({ rows }) =>
        console.log(rows[0].name, require('knex/package.json').version))`,
    },
    OLDER,
  )
  const folder = copyOf('knex', { 'unbuilt.txt': cwd })
  const { output } = await node(['run.cjs', folder], { PGTEST_URL: server.url }, cwd)
  assert.match(output, /^001-users\.cjs 0\.21\./m)
})

test('nodePgMigrator works on node-pg-migrate 6', async t => {
  const script = `const { Supervisor } = require('pgtest-supervisor')
    const migrator = require('pgtest-supervisor/migrators').nodePgMigrator(process.argv[2])
    new Supervisor({ migrator }).withDatabase(db => db.query('SELECT name FROM pgmigrations')).then(({ rows }) =>
      console.log(rows[0].name, require('node-pg-migrate/package.json').version))`
  const cwd = project(t, { 'run.cjs': script }, OLDER)
  const folder = copyOf('node-pg-migrate', { '1700000000001_more.sql': `-- Up Migration\nSELECT '${cwd}'` })
  const { output } = await node(['run.cjs', folder], { PGTEST_URL: server.url }, cwd)
  assert.match(output, /^1700000000000_users 6\./m)
})

test('drizzle-kit push, which exits with 0 after an SQL error, is reported in every run', async t => {
  const cwd = project(t, {
    'schema.js': `import { customType, pgTable } from 'drizzle-orm/pg-core'
      export const places = pgTable('places', { at: customType({ dataType: () => 'absent' })() })`,
    'drizzle.config.js': `export default {
      dialect: 'postgresql', schema: 'schema.js', dbCredentials: { url: process.env.DATABASE_URL } }`,
    'run.js': `import { commandMigrator, Supervisor } from 'pgtest-supervisor'
      await new Supervisor({ migrator: commandMigrator({ command: ['drizzle-kit', 'push'], files: '*.js' }) }).ready()`,
  })
  for (const _ of [1, 2]) {
    const { status, output } = await node(['run.js'], { PGTEST_URL: server.url }, cwd)
    assert.equal(status, 0, output)
    assert.match(
      output,
      /WARNING: .*"drizzle-kit push" exited with status 0.*\n.*type "absent" does not exist/,
    )
  }
})

test("a relative path and a file URL are found under jsdom, from a package and from its workspace's root", async t => {
  const root = project(t, {
    'package.json': '{ "type": "module" }',
    'vitest.config.js': `export default { test: { projects: ['packages/*'] } }`,
    'shared sql/1.sql': 'CREATE TABLE outside ()',
    'packages/app/package.json': '{ "type": "module" }',
    'packages/app/vitest.config.js': `export default { test: { environment: 'jsdom', testTimeout: 60_000 } }`,
    'packages/app/migrations/1.sql': 'CREATE TABLE relative ()',
    'packages/app/knex/1.cjs': `module.exports = { up: knex => knex.raw('CREATE TABLE library ()'), down() {} }`,
    'packages/app/test/migrations/1.sql': 'CREATE TABLE beside ()',
    'packages/app/test/a.test.js': `import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
      import { knexMigrator } from 'pgtest-supervisor/migrators'
      import { test } from 'vitest'
      const migrator = [
        sqlMigrations('migrations'),
        sqlMigrations(new URL('migrations', import.meta.url)),
        sqlMigrations(new URL('../../../shared sql', import.meta.url)),
        knexMigrator('knex/*.cjs'),
      ]
      test('migrates', () =>
        new Supervisor({ migrator }).withDatabase(db => db.query('SELECT FROM relative, beside, outside, library')))`,
  })
  for (const cwd of [root, join(root, 'packages/app')]) {
    const { status, output } = await node([bin('vitest'), 'run'], { PGTEST_URL: server.url }, cwd)
    assert.equal(status, 0, output)
    assert.match(output, /1 passed/)
  }
})

test('a folder that holds no migration is an error, not an empty database', async () => {
  for (const migrator of [knexMigrator, kyselyMigrator, typeormMigrator]) {
    await assert.rejects(query(migrator(copyOf('drizzle')), 'SELECT'), /Name the folder/)
  }
})

const RUNNERS = { Jest: [bin('jest'), '--runTestsByPath'], Vitest: [bin('vitest'), 'run', '--globals'] }
for (const [name, command] of Object.entries(RUNNERS)) {
  test(`every migrator works inside ${name}`, async () => {
    const args = [...command, 'migrators/in-a-runner.test.cjs', '--testTimeout=60000']
    const { status, output } = await node(args, { PGTEST_URL: server.url })
    assert.equal(status, 0, output)
    assert.match(output, /5 passed/)
  })
}

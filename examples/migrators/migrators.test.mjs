// Four ways to build a template.
import { fileURLToPath } from 'node:url'
import pg from 'pg'
import { commandMigrator, hashFiles, Supervisor, sqlMigrations } from 'pgtest-supervisor'
import t from 'tap'
import { createSchema } from './db/schema.mjs'

process.chdir(fileURLToPath(new URL('.', import.meta.url)))
const users = supervisor => supervisor.withDatabase(async db => (await db.query('TABLE users')).rowCount)

t.test('from SQL files', async t => {
  const supervisor = new Supervisor({ migrator: sqlMigrations('db/migrations') })
  t.equal(await users(supervisor), 0)
})

t.test('by a command', async t => {
  const migrator = commandMigrator({ command: ['node', 'db/migrate.mjs'], files: ['db/*.mjs'] })
  t.equal(await users(new Supervisor({ migrator })), 0)
})

t.test('by a function', async t => {
  const migrator = {
    hash: () => hashFiles('db/schema.mjs'),
    migrate: target => createSchema(target.url),
  }
  t.equal(await users(new Supervisor({ migrator })), 0)
})

t.test('by a list, as a role, after an extension that needs a superuser', async t => {
  const extensions = {
    hash: () => 'pageinspect',
    async migrate({ adminUrl }) {
      const admin = new pg.Client(adminUrl)
      await admin.connect()
      try {
        await admin.query('create extension pageinspect')
      } finally {
        await admin.end()
      }
    },
  }

  const supervisor = new Supervisor({
    role: { name: 'app' },
    migrator: [extensions, sqlMigrations('db/migrations'), sqlMigrations('db/seed.sql')],
  })
  t.equal(await users(supervisor), 1)
})

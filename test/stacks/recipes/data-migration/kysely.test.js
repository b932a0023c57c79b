import assert from 'node:assert/strict'
import fs from 'node:fs/promises'
import path from 'node:path'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { FileMigrationProvider, Kysely, Migrator, PostgresDialect } from 'kysely'
import { Supervisor } from 'pgtest-supervisor'

const migrationFolder = fileURLToPath(new URL('kysely', import.meta.url))
const provider = new FileMigrationProvider({ fs, path, migrationFolder })
// It has no migrator, so each test's database is empty.
const supervisor = new Supervisor()

test('splits the names that are there', async t => {
  const db = await supervisor.acquire(t)
  const kysely = new Kysely({ dialect: new PostgresDialect({ pool: db.pool }) })
  const migrator = new Migrator({ db: kysely, provider })
  assert.ifError((await migrator.migrateTo('1_people')).error)
  await kysely.insertInto('people').values({ name: 'Ada Lovelace' }).execute()
  assert.ifError((await migrator.migrateToLatest()).error)
  assert.deepEqual((await db.query('TABLE people')).rows, [{ first: 'Ada', last: 'Lovelace' }])
})

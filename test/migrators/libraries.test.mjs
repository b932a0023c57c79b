// What needs no library. The rest is in test/stacks.
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import t from 'tap'
import { drizzleMigrator, knexMigrator } from '../../dist/test-process/migrators/libraries/index.js'

const root = fileURLToPath(new URL('../..', import.meta.url))

t.test('without its library, a migrator still hashes, and then names what to install', async t => {
  // A copy, so that it makes no difference what this repository has installed.
  const project = mkdtempSync(join(tmpdir(), 'pgtest-test-'))
  t.teardown(() => rmSync(project, { recursive: true }))
  for (const name of ['dist', 'package.json'])
    cpSync(join(root, name), join(project, name), { recursive: true })
  mkdirSync(join(project, 'node_modules'))
  symlinkSync(join(root, 'node_modules', 'pg'), join(project, 'node_modules', 'pg'), 'junction')
  const migrators = createRequire(import.meta.url)(
    join(project, 'dist/test-process/migrators/libraries/index.js'),
  )

  const libraries = {
    drizzleMigrator: 'drizzle-orm',
    knexMigrator: 'knex',
    kyselyMigrator: 'kysely',
    nodePgMigrator: 'node-pg-migrate',
    typeormMigrator: 'typeorm',
  }
  for (const [name, library] of Object.entries(libraries)) {
    const migrator = migrators[name](import.meta.url)
    t.match(await migrator.hash(), /^[0-9a-f]{64}$/)
    await t.rejects(migrator.migrate({}), {
      code: 'INVALID_CONFIG',
      message: new RegExp(`install .*${library}$`),
    })
  }
})

t.test('options that JSON cannot tell apart give different hashes', async t => {
  const circular = {}
  circular.self = circular
  const values = [
    name => name,
    name => name.trim(),
    /a/,
    /b/,
    new (class A {})(),
    new (class B {})(),
    1n,
    circular,
  ]
  const hashes = await Promise.all(values.map(value => knexMigrator(import.meta.url, { value }).hash()))
  t.equal(new Set(hashes).size, values.length)
})

t.test('a missing folder and options of the wrong kind are refused', async t => {
  await t.rejects(knexMigrator(join(root, 'absent')).hash(), {
    code: 'INVALID_MIGRATIONS',
    message: /absent/,
  })
  t.throws(() => knexMigrator({ directory: 'migrations' }), { message: /first argument of knexMigrator/ })
  t.throws(() => knexMigrator('migrations', 'journal'), { message: /second argument of knexMigrator/ })
  t.throws(() => drizzleMigrator('drizzle', { migrationTable: 'journal' }), {
    code: 'INVALID_CONFIG',
    message: /has no "migrationTable"\. Did you mean "migrationsTable"/,
  })
})

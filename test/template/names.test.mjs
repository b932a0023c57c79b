// Many suites and migration scripts refuse a database unless its name ends in _test.
import { createRequire } from 'node:module'
import t from 'tap'
import { commandMigrator, newTestDatabase } from '../../dist/index.js'
import { isOurName } from '../../dist/shared/server/names.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { folderWith, pgtest, script } from '../support/processes.mjs'
import { migratorOf, queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const env = { PGTEST_URL: server.url }
const PG = JSON.stringify(createRequire(import.meta.url).resolve('pg'))

/** The application's own guard, which reads the variables and asks the server. */
const GUARD = `async () => {
  const client = new (require(${PG}).Client)(process.env.DATABASE_URL)
  await client.connect()
  const { rows } = await client.query('SELECT current_database() AS name')
  for (const name of [rows[0].name, new URL(process.env.DATABASE_URL).pathname, process.env.PGDATABASE]) {
    if (!name.endsWith('_test')) throw new Error('refusing to use ' + name)
  }
  await client.query('CREATE TABLE IF NOT EXISTS guarded ()')
  await client.end()
}`

async function assertEndsInTest(t, db, message) {
  const name = await value(db, 'SELECT current_database()')
  t.match(name, /^pgtest_\w+_test$/, message)
  t.strictSame(
    [db.name, new URL(db.url).pathname, new URL(db.directUrl).pathname],
    [name, `/${name}`, `/${name}`],
  )
}

t.test('a guarded migration script passes, and so does a guarded global client', async t => {
  const cwd = folderWith(t, { 'migrate.cjs': `(${GUARD})()` })
  const migrator = commandMigrator({
    command: [process.execPath, 'migrate.cjs'],
    files: ['migrate.cjs'],
    cwd,
  })
  await t.resolves(
    supervise(t, { connection: server.url, migrator }).withDatabase(db => db.query('TABLE guarded')),
  )
  const suite = `await pgtest.globalDatabase(new Supervisor(), { otherDatabases: 'refuse' }); await (${GUARD})()`
  t.match(await script(suite, { env }), { status: 0, complaints: /^$/ })
})

t.test('so does a second build of one template, whose name leaves room for a suffix of a tool', async t => {
  const build = `const migrate = async target => console.log((await target.query('SELECT current_database()')).rows[0].current_database)
    await new Supervisor({ migrator: { hash: () => 'twice', migrate }, templateMaxAgeMs: 0 }).ready()`
  const [first, second] = [await script(build, { env }), await script(build, { env })].map(({ stdout }) =>
    stdout.trim(),
  )
  t.match(first, /^pgtest_template_[0-9a-f]+_test$/)
  t.equal(second, first.replace(/_test$/, '_2_test'))
  t.ok(isOurName(second) && `${second}_shadow`.length <= 63)
})

t.test(
  'a lease keeps such a name when it is cloned again, from the template or from a checkpoint',
  async t => {
    const options = { connection: server.url, gateway: true, migrator: migratorOf('CREATE TABLE a (n int)') }
    await assertEndsInTest(t, await newTestDatabase(t, options), 'without a Supervisor')
    const supervisor = supervise(t, options)
    const db = await supervisor.acquire(t)
    await db.query('ALTER TABLE a DROP n')
    await db.reset()
    await assertEndsInTest(t, db, 'from the template')
    await db.query('ALTER TABLE a ADD m int')
    await db.checkpoint()
    await db.query('DROP TABLE a')
    await db.reset()
    await assertEndsInTest(t, db, 'from a checkpoint')
    t.notSame(supervisor.stats().replacements, {})
    t.strictSame(
      (await server.databases()).filter(name => !name.endsWith('_test')),
      [],
    )
  },
)

t.test('a kept database whose name has no suffix is ours, and is listed, opened and dropped', async t => {
  const name = 'pgtest_0123456789abcdef'
  await server.query(`CREATE DATABASE ${name}`)
  await server.query(
    `COMMENT ON DATABASE ${name} IS '${JSON.stringify({ pgtest: 1, name, at: 0, kind: 'kept' })}'`,
  )
  await queryAt(server.urlFor('postgres', name), "CREATE TABLE notes AS SELECT 'evidence' AS body")
  t.strictSame([name, 'pgtest_test', 'pgtest_dev_test'].map(isOurName), [true, false, false])
  t.match((await pgtest(['list'], { env })).stdout, new RegExp(`^${name} +kept`, 'm'))
  t.match(await pgtest(['query', name, 'TABLE notes'], { env }), { status: 0, stdout: 'evidence' })
  t.match(await pgtest(['clean', name], { env }), { status: 0, stdout: `dropped ${name}` })
})

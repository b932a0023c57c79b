import t from 'tap'
import { newTestSchema } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, pgtest, script } from '../support/processes.mjs'
import { clientAt, count, migratorOf, queryAt } from '../support/sql.mjs'
import { manualScope } from '../support/supervise.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const connection = await server.user('hosted', '')
const env = { PGTEST_URL: connection }
const migrator = migratorOf('DROP TABLE IF EXISTS users; CREATE TABLE users (id serial PRIMARY KEY)')
const ADD = 'INSERT INTO users DEFAULT VALUES'
const schemas = async () =>
  (await server.query("SELECT nspname FROM pg_namespace WHERE nspname ~ '^pgtest_'")).map(row => row.nspname)

t.test('a user who cannot create schemas is told what to grant', async t => {
  await t.rejects(newTestSchema(t, { connection }), {
    code: 'MISSING_PRIVILEGE',
    message: 'GRANT CREATE ON DATABASE "postgres" TO "hosted";',
  })
  await server.query('GRANT CREATE ON DATABASE postgres TO hosted; GRANT ALL ON SCHEMA public TO hosted')
  await queryAt(connection, 'CREATE TABLE users AS SELECT 42 AS id')
})

t.test('each test has its own schema by every route, and public is untouched', async t => {
  const [one, two] = await Promise.all([1, 2].map(() => newTestSchema(undefined, { connection, migrator })))
  await one.query(ADD)
  await queryAt(one.url, ADD)
  await queryAt(one.config, ADD)
  await script(
    `const c = new (require('pg').Client)(); await c.connect(); await c.query('${ADD}'); await c.end()`,
    { env: one.env },
  )
  t.same([await count(one, 'users'), await count(two, 'users')], [4, 0])
  await one.reset()
  t.equal(await count(one, 'users'), 0)
  await Promise.all([one.release(), two.release()])
  t.same([await schemas(), await server.query('TABLE users')], [[], [{ id: 42 }]])
})

t.test(
  "a leaked client is ended so that the schema can go, and the database's other clients are not",
  async t => {
    const bystander = await clientAt(connection)
    const scope = manualScope('leaky')
    const db = await newTestSchema(scope, { connection, migrator })
    await (await clientAt(db.url)).query(`BEGIN; ${ADD}`)
    await scope.end()
    t.match(scope.logged, /"leaky" leaked a connection/)
    t.same([await schemas(), await count(bystander, 'users')], [[], 1])
    await bystander.end()
  },
)

t.test('it is left, with an error, when dropping it would take something outside along', async t => {
  const db = await newTestSchema(undefined, { connection, migrator })
  await db.query('CREATE EXTENSION citext; CREATE VIEW public.report AS TABLE users')
  await t.rejects(db.release(), /outside it depend on it: rule "_RETURN" on public.report\./)
  await server.query('DROP VIEW report')
  await pgtest(['clean'], { env })
  await eventually(async () => (await schemas()).length === 0)
})

t.test('a failed migration leaves nothing, and a failed test keeps its schema if asked', async t => {
  await t.rejects(newTestSchema(undefined, { connection, migrator: migratorOf('nonsense') }), {
    code: 'MIGRATION_FAILED',
  })
  const scope = Object.assign(manualScope('fails'), { verdict: true })
  const db = await newTestSchema(scope, { connection, migrator, keepFailed: true })
  await db.query(ADD)
  await scope.end()
  t.match(scope.logged, `search_path%3D${db.name}`)
  t.same([await schemas(), await queryAt(db.url, 'TABLE users')], [[db.name], [{ id: 1 }]])
  t.match((await pgtest(['list'], { env })).stdout, new RegExp(`${db.name} +kept schema .*fails`))
  await pgtest(['clean', '--kept'], { env })
  t.same(await schemas(), [])
})

t.test('it is swept after a crash', async t => {
  const crashed = await script(
    "console.log((await newTestSchema()).name); process.kill(process.pid, 'SIGKILL')",
    { env },
  )
  t.match(crashed.stdout, /^pgtest_/)
  await eventually(async () => (await schemas()).length === 0)
})

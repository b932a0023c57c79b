import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { migratorOf } from '../support/sql.mjs'
import { devDatabase } from './dev.mjs'
import { NEEDS_PGBOUNCER, startPgBouncer } from './pgbouncer.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const SCHEMA = "CREATE TABLE notes (body text); INSERT INTO notes VALUES ('seed')"
const ADD = "INSERT INTO notes VALUES ('added')"

t.test('a pooler that sends every client to one database is refused', NEEDS_PGBOUNCER, async t => {
  const dev = await devDatabase(server, `${SCHEMA}; ${ADD}`)
  const before = await dev.dump()
  const connection = await startPgBouncer(t, server, { login: 'postgres', forced: `dbname=${dev.name}` })
  const migrator = migratorOf(`DROP TABLE IF EXISTS notes; ${SCHEMA}`)
  const use = async connection => {
    const supervisor = new Supervisor({ connection, migrator, max: 1 })
    await supervisor.withDatabase(db => db.query(ADD)).finally(() => supervisor.close())
  }
  const refusal = { code: 'UNSUPPORTED_SERVER', message: `arrived in "${dev.name}"` }

  await t.rejects(use(connection), refusal)
  await use(server.url)
  await t.rejects(use(connection), refusal, 'also when the template has been built already')
  t.strictSame(await dev.dump(), before)
})

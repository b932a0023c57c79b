// The gateway in front of a server of the user's own.
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { Connection } from '../../dist/shared/server/connection.js'
import { findVisitors } from '../../dist/shared/server/visitors.js'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { eventually } from '../support/processes.mjs'
import { clientAt, queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const server = await startPrivateServer({ wal_level: 'logical' })
t.teardown(server.remove)
const schema = 'CREATE TABLE a (id serial)'
const WRITE = 'INSERT INTO a DEFAULT VALUES RETURNING id'

await server.query(`SET password_encryption = md5; CREATE ROLE by_md5 LOGIN CREATEDB PASSWORD '${PASSWORD}'`)
for (const name of ['by_password', 'by_trust']) await server.user(name)
const hba = join(server.folder, 'data/pg_hba.conf')
const rules = ['md5', 'password', 'trust'].map(method => `host all by_${method} 127.0.0.1/32 ${method}\n`)
fs.writeFileSync(hba, rules.join('') + fs.readFileSync(hba, 'utf8'))
server.stop()
server.start()

t.test('url names the server itself, unless the gateway option is set', async t => {
  const plain = await supervise(t, { connection: server.url, schema }).acquire()
  t.same([plain.url, plain.config.port], [plain.directUrl, server.port])

  const db = await supervise(t, { connection: server.url, schema, gateway: true }).acquire()
  t.same([new URL(db.directUrl).port, db.config.port === server.port], [String(server.port), false])
  t.notMatch(JSON.stringify([db.url, db.adminUrl, db.config, db.env]), PASSWORD)
  const client = await clientAt(db.url)
  await client.query(`${WRITE}; ALTER TABLE a ADD n int`)
  await db.reset()
  t.equal(await value(client, WRITE), 1)
  await client.end()
})

t.test('it logs in by SCRAM, MD5, a plain password and trust', async t => {
  for (const user of ['postgres', 'by_md5', 'by_password', 'by_trust']) {
    const db = await supervise(t, { connection: server.urlFor(user), gateway: true }).acquire()
    t.same(await queryAt(db.url, 'SELECT current_user'), [{ current_user: user }])
  }
})

t.test("it lends the server's trust to nobody who lacks a lease's password", async t => {
  const db = await supervise(t, { connection: server.urlFor('by_trust'), gateway: true }).acquire()
  for (const database of [db.name, 'postgres']) {
    await t.rejects(queryAt({ ...db.config, database, password: 'guess' }, 'SELECT'), { code: '28P01' })
  }
})

t.test("a role's URL does not open the database as the connection's user", async t => {
  const db = await supervise(t, { connection: server.url, role: { name: 'app' }, gateway: true }).acquire()
  const { password } = new URL(db.adminUrl)
  const admin = { ...db.config, user: 'postgres', password }
  t.same(await queryAt(admin, 'SELECT current_user'), [{ current_user: 'postgres' }])
  // That login has left a warm backend.
  await t.rejects(queryAt({ ...db.config, user: 'postgres' }, 'SELECT'), { code: '28P01' })
})

t.test('a background worker that has a user and sits in a database is no visitor', async t => {
  for (const name of ['publisher', 'subscriber']) await server.query(`CREATE DATABASE ${name}`)
  const [publisher, subscriber] = ['publisher', 'subscriber'].map(name => server.urlFor('postgres', name))
  await queryAt(publisher, 'CREATE PUBLICATION p')
  await queryAt(publisher, "SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
  await queryAt(
    subscriber,
    `CREATE SUBSCRIPTION s CONNECTION '${publisher}' PUBLICATION p WITH (create_slot = false)`,
  )
  const WORKERS =
    "SELECT FROM pg_stat_activity WHERE datname = 'subscriber' AND usesysid IS NOT NULL AND backend_type ~ 'worker'"
  await eventually(async () => (await server.query(WORKERS)).length === 1)
  const client = await clientAt(subscriber)
  const visitors = await Connection.with(server.address, connection => findVisitors(connection, 'subscriber'))
  t.same(
    visitors.map(({ pid }) => pid),
    [client.processID],
  )
  await client.end()
})

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { startPrivateServer } from '../../../test/support/private-server.mjs'

const servers = []

async function startServer() {
  servers.push(await startPrivateServer())
  return servers.at(-1)
}

const supervisor = new Supervisor({
  migrator: sqlMigrations('migrations'),
  connection: async () => (await startServer()).url,
})

test('the connection function is called once, at first use, and its server gets the databases', async t => {
  t.after(() => servers.map(server => server.remove()))
  assert.equal(servers.length, 0)
  const leased = await Promise.all([supervisor.acquire(), supervisor.acquire()])
  assert.equal(servers.length, 1)
  assert.deepEqual(await servers[0].databases(), leased.map(db => db.name).sort())
  await supervisor.close()
  assert.deepEqual(await servers[0].databases(), [])
})

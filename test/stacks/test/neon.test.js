// Neon's driver as an application's global client. clients/neon.test.js has the driver's own behaviour.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { after, before, test } from 'node:test'
import { createWebSocketStream, WebSocketServer } from 'ws'
import { devDatabase } from '../../safety/dev.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, scratch } from './harness.js'

let postgres
let dev
before(async () => {
  postgres = await startPrivateServer()
  dev = await devDatabase(postgres, 'CREATE TABLE users (id serial, email text)')
})
after(() => postgres?.remove())

const vitest = (file, env) =>
  node([bin('vitest'), 'run', '--config=recipes/neon/vitest.config.js', `recipes/neon/${file}`], {
    DATABASE_URL: `${dev.url}?sslmode=require&channel_binding=require`,
    ...env,
  })

/** A stand-in for Neon's proxy, in front of the developer's database. `seen` is every connection and request that it gets. */
async function standIn(t) {
  const seen = []
  const server = createServer((request, response) => {
    seen.push(request.url)
    response.end(JSON.stringify({ fields: [{ name: 'way', dataTypeID: 25 }], rows: [['HTTP']] }))
  }).on('connection', () => seen.push('connection'))
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    seen.push(request.url)
    const stream = createWebSocketStream(socket)
    pipeline(stream, connect(new URL(dev.url).port, '127.0.0.1'), stream, () => {})
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => server.close())
  return {
    seen,
    env: { STACKS_PROXY: `127.0.0.1:${server.address().port}`, STACKS_ELSEWHERE: btoa(dev.url) },
  }
}

test('an unedited application gets a fresh database in each test, by each way that the driver has', async () => {
  const dumped = await dev.dump()
  const { status, output } = await vitest('users.test.js')
  assert.equal(status, 0, output)
  assert.match(output, /15 passed/)
  assert.doesNotMatch(output, /WARNING|leaked/)
  assert.deepEqual(await dev.dump(), dumped)
})

test('so it does under Jest, as CommonJS', async t => {
  const cwd = scratch(t, {
    'package.json': JSON.stringify({ jest: { setupFiles: ['./setup.js'], testTimeout: 60_000 } }),
    'setup.js': `
      const { neonConfig } = require('@neondatabase/serverless')
      const { redirectNeon } = require('pgtest-supervisor/neon')
      const { databasePerFile } = require('pgtest-supervisor/jest')
      const { Supervisor, sqlMigrations } = require('pgtest-supervisor')
      module.exports = async () => {
        await redirectNeon(neonConfig)
        await databasePerFile(new Supervisor({ migrator: sqlMigrations('../../migrations') }), { otherDatabases: 'refuse' })
      }`,
    'users.test.js': `
      const { neon, Pool } = require('@neondatabase/serverless')
      const pool = new Pool({ connectionString: process.env.DATABASE_URL })
      afterAll(() => pool.end())
      test.each([1, 2])('signs up', async () => {
        await neon(process.env.DATABASE_URL)\`INSERT INTO users (email) VALUES ('a')\`
        expect((await pool.query('TABLE users')).rows).toEqual([{ id: 1, email: 'a' }])
      })`,
  })
  const { status, output } = await node([bin('jest')], { DATABASE_URL: dev.url }, cwd)
  assert.equal(status, 0, output)
  assert.match(output, /2 passed/)
})

test("under 'refuse', nothing leaves for another address, and the tests fail though they swallow the error", async t => {
  const { seen, env } = await standIn(t)
  const { status, output } = await vitest('elsewhere.test.js', env)
  assert.equal(status, 1, output)
  assert.match(output, /2 failed/)
  assert.match(output, new RegExp(`${dev.name}.* was refused`))
  assert.doesNotMatch(output, /timed out/)
  assert.deepEqual(seen, [])
})

test("under 'warn', another address is reached by the application's own transports, with a warning", async t => {
  const { seen, env } = await standIn(t)
  const { status, output } = await vitest('elsewhere.test.js', { ...env, STACKS_POLICY: 'warn' })
  assert.equal(status, 0, output)
  for (const expected of [/got HTTP/, /got a WebSocket/, /WARNING/]) assert.match(output, expected)
  assert.deepEqual(
    seen.filter(one => one !== 'connection'),
    ['/sql?wrapped', '/v2'],
  )
})

// Clients that turn to TLS. postgres.js, psql and dbmate are in test/stacks.
import { once } from 'node:events'
import { join } from 'node:path'
import { connect as connectTls } from 'node:tls'
import t from 'tap'
import { eventually, ROOT, script } from '../support/processes.mjs'
import { clientAt, queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'
import { dial, packet } from '../support/wire.mjs'

const SSL_REQUEST = packet(80877103)
const ssl = { rejectUnauthorized: false }
const WRITE = 'INSERT INTO a DEFAULT VALUES RETURNING id'
const supervisor = supervise(t, { schema: 'CREATE TABLE a (id serial)' })

/** A connection on which the gateway has agreed to TLS. */
async function agreed(db) {
  const wire = await dial(db.config)
  wire.send(SSL_REQUEST)
  if (String(await wire.bytes(1)) !== 'S') throw new Error('TLS was declined')
  return wire
}

async function secured(db) {
  const socket = connectTls({ socket: (await agreed(db)).socket, ...ssl })
  await once(socket, 'secureConnect')
  return socket
}

for (const sslnegotiation of ['postgres', 'direct']) {
  t.test(
    `pg with sslnegotiation=${sslnegotiation} stays connected through a reset and a new clone`,
    async t => {
      const db = await supervisor.acquire(t)
      const client = await clientAt({ connectionString: db.url, ssl, sslnegotiation })
      t.equal(client.connection.stream.encrypted, true)
      const clone = () => value(client, 'SELECT oid FROM pg_database WHERE datname = current_database()')
      const first = await clone()
      await client.query(WRITE)
      await db.reset()
      t.same([await value(client, WRITE), await clone()], [1, first])
      await client.query('ALTER TABLE a ADD n int')
      await db.reset()
      t.equal(await value(client, WRITE), 1)
      t.not(await clone(), first)
      await client.end()
    },
  )
}

t.test('db.url, db.config and db.env ask for no TLS', async t => {
  const db = await supervisor.acquire(t)
  t.same([new URL(db.url).search, db.config.ssl, db.env.PGSSLMODE], ['', false, 'disable'])
})

t.test('refusals, other databases and large messages work as without TLS', async t => {
  const db = await supervisor.acquire(t)
  await t.rejects(queryAt({ ...db.config, ssl, password: 'wrong' }, 'SELECT'), { code: '28P01' })
  const large = 'x'.repeat(5_000_000)
  for (const database of [db.name, 'postgres']) {
    const [row] = await queryAt({ ...db.config, ssl, database }, 'SELECT $1::text AS large', [large])
    t.ok(row.large === large)
  }
})

t.test('a query is cancelled by a request that comes over TLS', async t => {
  const db = await supervisor.acquire(t)
  const client = await clientAt({ ...db.config, ssl })
  const cancelled = t.rejects(client.query('SELECT pg_sleep(600)'), { code: '57014' })
  const ASLEEP = `SELECT count(*)::int FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()`
  await eventually(() => value(db, ASLEEP))
  const socket = await secured(db)
  socket.write(packet(80877102, client.processID, client.secretKey))
  await Promise.all([cancelled, once(socket.resume(), 'close')])
  await client.end()
})

t.test('a client that vanishes has its transaction rolled back', async t => {
  const db = await supervisor.acquire(t)
  const client = (await clientAt({ ...db.config, ssl })).on('error', () => {})
  await client.query(`BEGIN; LOCK a; ${WRITE}`)
  client.connection.stream.destroy()
  t.equal(await value(db, 'SELECT count(*)::int FROM a'), 0)
})

t.test('a handshake that is garbled, given up or repeated closes that connection alone', async t => {
  const db = await supervisor.acquire(t)
  const HALF_A_RECORD = Buffer.from([0x16, 3, 1, 0, 200, 1])
  for (const bytes of [[], [HALF_A_RECORD], [Buffer.from('not TLS at all')]]) {
    const late = await agreed(db)
    late.socket.end(Buffer.concat(bytes))
    const early = await dial(db.config)
    early.socket.end(Buffer.concat([SSL_REQUEST, ...bytes]))
    await Promise.all([late.bytes(Infinity), early.bytes(Infinity)])
  }
  const again = await secured(db)
  again.write(SSL_REQUEST)
  t.match(String((await once(again, 'data'))[0]), 'unsupported frontend protocol')
  await t.rejects(queryAt({ ...db.config, ssl: true }, 'SELECT'), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' })
  t.same(await queryAt({ ...db.config, ssl }, WRITE), [{ id: 1 }])
})

t.test('the certificate is made when a client first asks, even if that one leaves meanwhile', async t => {
  const db = await supervisor.acquire(t)
  const { stdout, stderr } = await script(
    `const { Gateway } = require(${JSON.stringify(join(ROOT, 'dist/keeper/gateway/gateway.js'))})
    const { queryAt } = await import(${JSON.stringify(new URL('../support/sql.mjs', import.meta.url))})
    const server = require('pg-connection-string').parseIntoClientConfig(process.env.SERVER)
    const gateway = await Gateway.open({ ...server, query: {}, driver: {} })
    const isLoaded = () => Object.keys(require.cache).some(path => path.includes('node-forge'))
    await queryAt({ ...server, port: gateway.port }, 'SELECT')
    console.log(isLoaded())
    const leaving = ['0000000804d2162f', '0000000804d2162f16030100c801', '16030100c801'].map(hex =>
      require('node:net').connect(gateway.port, '127.0.0.1').on('error', () => {}).end(hex, 'hex').resume())
    await Promise.all(leaving.map(socket => new Promise(closed => socket.on('close', closed))))
    await queryAt({ ...server, port: gateway.port, ssl: { rejectUnauthorized: false } }, 'SELECT')
    console.log(isLoaded())
    gateway.close()`,
    { env: { SERVER: db.directUrl }, timeout: 60_000 },
  )
  t.same([stdout, stderr], ['false\ntrue\n', ''])
})

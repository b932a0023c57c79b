// What is expected here is what the source of Neon's driver and of its proxy do. It has not been compared with Neon itself.
import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Client, NeonDbError, neon, neonConfig, Pool } from '@neondatabase/serverless'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { redirectNeon } from 'pgtest-supervisor/neon'
import { eventually } from '../../support/processes.mjs'
import { supervisor } from './support.js'

await redirectNeon(neonConfig)

const connect = async (t, options) => {
  const db = await supervisor.acquire(t)
  return { db, sql: neon(db.url, options) }
}
const emails = async db => (await db.query('SELECT email FROM users ORDER BY id')).rows.map(row => row.email)

test('it takes only a neonConfig, and a second call changes nothing', async () => {
  for (const given of [undefined, {}, neon, { neonConfig }]) {
    await assert.rejects(redirectNeon(given), { code: 'INVALID_CONFIG', message: /takes the neonConfig/ })
  }
  const { connect } = neonConfig.prototype
  await redirectNeon(neonConfig)
  assert.equal(neonConfig.prototype.connect, connect)
})

test('values keep their types in both directions, as over a WebSocket', async t => {
  const { db, sql } = await connect(t)
  const values = {
    int: 7,
    int8: '9007199254740993',
    numeric: '1.10',
    float8: Number.NaN,
    bool: false,
    text: 'größe \' " \\ 🐘',
    timestamptz: new Date('2024-02-29T12:00:00.123Z'),
    jsonb: { a: [1, null] },
    bytea: Buffer.from([0, 255]),
    uuid: null,
    'int[]': [
      [1, null],
      [3, 4],
    ],
    'text[]': ['a,b', 'NULL', '"', null],
  }
  const text = `SELECT ${Object.keys(values).map((type, at) => `$${at + 1}::${type} AS "${type}"`)}`
  const client = new Client(db.url)
  await client.connect()
  t.after(() => client.end())
  for (const [row] of [
    await sql.query(text, Object.values(values)),
    (await client.query(text, Object.values(values))).rows,
  ]) {
    assert.deepEqual({ ...row, bytea: Buffer.from(row.bytea) }, values)
  }
  const types = { getTypeParser: () => raw => `<${raw}>` }
  assert.deepEqual(await sql.query('SELECT true AS yes', [], { types }), [{ yes: '<t>' }])
})

test('arrayMode and fullResults shape the result', async t => {
  const { db, sql } = await connect(t, { fullResults: true })
  const { fields, command, rowCount, rows, rowAsArray } =
    await sql`INSERT INTO users (email) VALUES (${'a'}) RETURNING id`
  const [{ oid: tableID }] = (await db.query("SELECT 'users'::regclass::oid")).rows
  assert.deepEqual(
    { fields, command, rowCount, rows, rowAsArray },
    {
      fields: [
        {
          name: 'id',
          tableID,
          columnID: 1,
          dataTypeID: 23,
          dataTypeSize: 4,
          dataTypeModifier: -1,
          format: 'text',
        },
      ],
      command: 'INSERT',
      rowCount: 1,
      rows: [{ id: 1 }],
      rowAsArray: false,
    },
  )
  assert.deepEqual(await neon(db.url, { arrayMode: true })`SELECT 1 AS a, 'b' AS a`, [[1, 'b']])
  const tagOf = ({ command, rowCount }) => [command, rowCount]
  assert.deepEqual(tagOf(await sql`CREATE TABLE more ()`), ['CREATE', null])
  assert.deepEqual(tagOf(await sql`DELETE FROM more`), ['DELETE', 0])
  assert.deepEqual(tagOf(await sql``), ['', null])
})

test("a failure is a NeonDbError with PostgreSQL's fields, or with the proxy's words", async t => {
  const { db, sql } = await connect(t)
  await assert.rejects(sql`INSERT INTO users (email) VALUES ('a'), ('a')`, {
    constructor: NeonDbError,
    message: 'duplicate key value violates unique constraint "users_email_key"',
    code: '23505',
    severity: 'ERROR',
    detail: 'Key (email)=(a) already exists.',
    schema: 'public',
    table: 'users',
    constraint: 'users_email_key',
    hint: undefined,
  })
  await assert.rejects(sql`SELECT nothing`, { code: '42703', position: '8' })
  await assert.rejects(sql`SELECT 1; SELECT 2`, { code: '42601', message: /multiple commands/ })
  await assert.rejects(sql`COPY users FROM STDIN`, { code: '57014' })
  await assert.rejects(sql`SELECT pg_terminate_backend(pg_backend_pid())`, { code: '57P01' })
  await assert.rejects(neon(db.url, { password: 'wrong' })`SELECT`, {
    message: "password authentication failed for user 'postgres'",
    code: '',
  })
  await assert.rejects(neon(db.url, { authToken: 'token' })`SELECT`, {
    message: /cannot check neon\(\)'s authToken/,
  })
})

test('no transaction, setting or temporary table outlasts its request', async t => {
  const { db, sql } = await connect(t)
  for (const text of ['BEGIN', 'SET search_path = nowhere', 'CREATE TEMP TABLE users (email text)'])
    await sql.query(text)
  await sql`INSERT INTO users (email) VALUES ('a')`
  assert.deepEqual(await emails(db), ['a'])
})

test('transaction() commits all its queries or none, and takes its options', async t => {
  const { db, sql } = await connect(t)
  const add = email => sql`INSERT INTO users (email) VALUES (${email}) RETURNING email`
  assert.deepEqual(await sql.transaction([add('a'), add('b')], { arrayMode: true }), [[['a']], [['b']]])
  await assert.rejects(sql.transaction([add('c'), add('a')]), { code: '23505' })
  await assert.rejects(sql.transaction([add('c')], { readOnly: true }), { code: '25006' })
  await assert.rejects(sql.transaction([add('c')], { isolationLevel: 'Total' }), {
    message: 'invalid isolation level',
  })
  await db.query('CREATE TABLE late (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)')
  await assert.rejects(sql.transaction([add('c'), sql`INSERT INTO late VALUES (1), (1)`]), { table: 'late' })
  assert.deepEqual(await emails(db), ['a', 'b'])
  assert.deepEqual(await sql.transaction([]), [])

  const modes = async options => {
    const show = name => sql.query(`SHOW transaction_${name}`)
    return (
      await sql.transaction(['isolation', 'read_only', 'deferrable'].map(show), {
        ...options,
        arrayMode: true,
      })
    ).join()
  }
  assert.equal(await modes({ readOnly: false }), 'read committed,off,off')
  assert.equal(await modes({ isolationLevel: 'RepeatableRead' }), 'repeatable read,off,off')
  assert.equal(
    await modes({ isolationLevel: 'Serializable', readOnly: true, deferrable: true }),
    'serializable,on,on',
  )
})

test('a request or a response of more than 64 MiB is refused, and its transaction is rolled back', async t => {
  const { db, sql } = await connect(t)
  await assert.rejects(
    sql`SELECT ${'x'.repeat(2 ** 26)}`,
    /status 413.*request is too large \(max is 67108864 bytes/,
  )
  const large = sql`SELECT repeat('x', 1024 * 1024) FROM generate_series(1, 65)`
  await assert.rejects(sql.transaction([sql`INSERT INTO users (email) VALUES ('a')`, large]), /status 507/)
  assert.deepEqual(await emails(db), [])
})

test('an aborted request cancels its query', async t => {
  const aborting = new AbortController()
  const { db, sql } = await connect(t, { fetchOptions: { signal: aborting.signal } })
  const failed = sql`INSERT INTO users (email) SELECT pg_sleep(600)`.catch(error => error)
  const sleepers =
    "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"
  await eventually(async () => (await db.query(sleepers)).rowCount)
  aborting.abort()
  assert.equal((await failed).sourceError.name, 'AbortError')
  assert.equal((await db.query(sleepers)).rowCount, 0)
})

for (const gateway of [true, false]) {
  const own = new Supervisor({ migrator: sqlMigrations('migrations'), gateway, leaks: 'fail' })

  test(`Pool has sessions and transactions, ${gateway ? 'with' : 'without'} the gateway`, async t => {
    const db = await own.acquire(t)
    const pool = new Pool({ connectionString: db.url })
    t.after(() => pool.end())
    const client = await pool.connect()
    await client.query("LISTEN news; BEGIN; INSERT INTO users (email) VALUES ('a')")
    assert.deepEqual(await emails(pool), [])
    await client.query('COMMIT')
    assert.deepEqual(await emails(pool), ['a'])
    const notified = new Promise(resolve => client.once('notification', resolve))
    await neon(db.url)`NOTIFY news, 'hello'`
    assert.equal((await notified).payload, 'hello')
    await assert.rejects(client.query('SELECT nothing'), { code: '42703' })
    client.release()
  })

  test(`poolQueryViaFetch finds the port that the driver leaves out, ${gateway ? 'with' : 'without'} the gateway`, async t => {
    const db = await own.acquire(t)
    neonConfig.poolQueryViaFetch = true
    t.after(() => (neonConfig.poolQueryViaFetch = false))
    const result = await new Pool({ connectionString: db.url }).query('SELECT current_database() AS name')
    assert.deepEqual([result.viaNeonFetch, result.rows], [true, [{ name: db.name }]])
  })
}

test("the application's own transports are not used for a lease, and fake timers hold nothing up", async t => {
  const { db, sql } = await connect(t)
  function unused() {
    throw new Error('This is for Neon itself.')
  }
  Object.assign(neonConfig, { webSocketConstructor: unused, fetchFunction: unused, wsProxy: 'proxy.invalid' })
  const client = new Client(db.url)
  client.neonConfig.webSocketConstructor = unused
  t.mock.timers.enable({ apis: ['setTimeout'] })
  await client.connect()
  await client.query("INSERT INTO users (email) VALUES ('a')")
  await client.end()
  assert.deepEqual(await sql`SELECT email FROM users`, [{ email: 'a' }])
  t.mock.timers.reset()
})

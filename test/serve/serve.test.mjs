import { get } from 'node:http'
import { IntegreSQLClient } from '@devoxa/integresql-client'
import t from 'tap'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { pgtest, script } from '../support/processes.mjs'
import { clientAt, queryAt } from '../support/sql.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)

async function serve(t, more) {
  const env = {
    INTEGRESQL_PORT: '0',
    INTEGRESQL_PGPORT: String(server.port),
    INTEGRESQL_PGUSER: 'postgres',
    INTEGRESQL_PGPASSWORD: PASSWORD,
    ...more,
  }
  const serving = pgtest(['serve'], { env })
  t.teardown(() => serving.child.kill('SIGTERM') && serving)
  const [url] = await serving.printed(/http:\/\/127\.0\.0\.1:\d+/)
  const call = async (method, path, body) => {
    const response = await fetch(`${url}/api/v1/${path}`, {
      method,
      body: typeof body === 'object' ? JSON.stringify(body) : body,
    })
    const text = await response.text()
    return { status: response.status, headers: response.headers, ...(text && JSON.parse(text)) }
  }
  return { url, call, serving, client: new IntegreSQLClient({ url }) }
}

const configOf = ({ username, ...rest }) => ({ ...rest, user: username })
const createTable = config => queryAt(configOf(config), 'CREATE TABLE a (n int)')

t.test("IntegreSQL's own client works from several processes at once, and a stop leaves nothing", async t => {
  const { url, serving } = await serve(t, {
    INTEGRESQL_TEST_MAX_POOL_SIZE: '6',
    INTEGRESQL_TEST_DB_MINIMAL_LIFETIME_MS: '3000',
  })
  const worker = `
    const client = new (require('@devoxa/integresql-client').IntegreSQLClient)({ url: '${url}' })
    const query = async (config, sql) => {
      const pg = new (require('pg').Client)(client.databaseConfigToConnectionUrl(config))
      await pg.connect()
      return pg.query(sql).finally(() => pg.end())
    }
    await client.initializeTemplate('shared', config => { console.log('migrated'); return query(config, 'CREATE TABLE a (n int)') })
    for (let i = 0; i < 6; i++) {
      const { id, database } = await client.api.getTestDatabase('shared')
      console.log((await query(database.config, 'INSERT INTO a VALUES (1); TABLE a'))[1].rowCount)
      if (i % 3 === 0) await client.api.reuseTestDatabase('shared', id)
      if (i % 3 === 1) await client.api.recreateTestDatabase('shared', id)
    }`
  const results = await Promise.all([1, 2, 3, 4].map(() => script(worker)))
  t.same(results.flatMap(({ stdout, stderr }) => (stdout + stderr).trim().split('\n')).sort(), [
    ...Array(24).fill('1'),
    'migrated',
  ])
  serving.child.kill('SIGINT')
  t.has(await serving, { status: 0, complaints: '' })
  t.same(await server.query("SELECT datname FROM pg_database WHERE datname ~ '^pgtest_'"), [])
})

t.test('statuses and JSON are those of IntegreSQL', async t => {
  const { call, url } = await serve(t, { INTEGRESQL_TEST_INITIAL_POOL_SIZE: '1' })
  const hash = `a/b"'; DROP DATABASE postgres; --${'x'.repeat(100)}`
  const template = `templates/${encodeURIComponent(hash)}`
  const statuses = async (...calls) =>
    (await Promise.all(calls.map(args => call(...args)))).map(({ status }) => status)

  t.same(
    await statuses(['PUT', template], ['DELETE', template], ['GET', `${template}/tests`], ['GET', 'nothing']),
    [404, 404, 404, 404],
  )
  t.same(
    await statuses(['POST', 'templates', {}], ['POST', 'templates', '{'], ['POST', 'templates', { hash: 1 }]),
    [400, 400, 400],
  )
  t.same(
    await statuses(['POST', 'templates', { hash: 'x'.repeat(20_000) }], ['GET', 'templates']),
    [413, 405],
  )

  const created = await call('POST', 'templates', { hash })
  const config = {
    host: '127.0.0.1',
    port: server.port,
    username: 'postgres',
    password: PASSWORD,
    database: /^pgtest_/,
  }
  t.match(created, { status: 200, database: { templateHash: hash, config } })
  t.equal(created.headers.get('access-control-allow-origin'), null)
  t.has(await call('POST', 'templates', { Hash: hash }), {
    status: 423,
    message: 'template is already initialized',
  })

  const early = call('GET', `${template}/tests`)
  await createTable(created.database.config)
  t.same([await statuses(['PUT', template]), await statuses(['PUT', template])], [[204], [204]])
  const first = await early
  t.match(first, { status: 200, id: 0, database: { templateHash: hash, config } })
  await queryAt(configOf(first.database.config), 'INSERT INTO a VALUES (1)')

  t.same(
    await statuses(
      ['POST', `${template}/tests/0/unlock`],
      ['POST', `${template}/tests/x/unlock`],
      ['DELETE', `${template}/tests/9`],
    ),
    [204, 400, 404],
  )
  const second = await call('GET', `${template}/tests`)
  t.equal(second.database.config.database, first.database.config.database, 'a returned database is reused')
  t.same(
    await queryAt(configOf(second.database.config), 'TABLE a'),
    [],
    'and reset, though it was only unlocked',
  )

  await call('POST', 'templates', { hash: 'doomed' })
  const doomed = call('GET', 'templates/doomed/tests')
  // Each answer is a turn of both event loops, and that request needs three: to connect, be sent and be read.
  for (let turns = 0; turns < 5; turns++) await call('GET', 'nothing')
  t.same(await statuses(['DELETE', 'templates/doomed']), [204])
  t.has(await doomed, { status: 410 })
  t.has(await call('POST', 'templates', { hash: 'doomed' }), { status: 200 })
  t.same(await statuses(['DELETE', 'admin/templates']), [204])
  t.same(await server.query("SELECT datname FROM pg_database WHERE datname ~ '^pgtest_'"), [])

  const rebound = await new Promise(resolve =>
    get(`${url}/api/v1/${template}/tests`, { headers: { host: 'example.com' } }, resolve),
  )
  t.equal(rebound.resume().statusCode, 403, "a web page's own host name is refused")
})

t.test('the oldest database with no connection is reclaimed under a new name', async t => {
  const { client, call } = await serve(t, {
    INTEGRESQL_TEST_MAX_POOL_SIZE: '2',
    INTEGRESQL_TEST_DB_GET_TIMEOUT_MS: '1500',
  })
  await createTable((await client.api.initializeTemplate('h')).database.config)
  await client.api.finalizeTemplate('h')
  const busy = await clientAt(configOf(await client.getTestDatabase('h')))
  const abandoned = await client.getTestDatabase('h')
  const next = await clientAt(configOf(await client.getTestDatabase('h')))
  await t.rejects(queryAt(configOf(abandoned), 'TABLE a'), { code: '3D000' })
  t.has(
    await call('POST', 'templates/h/tests/1/recreate'),
    { status: 204 },
    "and its late return ends nobody else's",
  )
  t.match(await call('GET', 'templates/h/tests'), { status: 503, message: /INTEGRESQL_TEST_MAX_POOL_SIZE/ })
  for (const connected of [busy, next])
    await t.resolves(connected.query('TABLE a').then(() => connected.end()))

  server.stop()
  t.has(await call('POST', 'templates', { hash: 'other' }), { status: 503 })
  server.start()
})

t.test('a database that is unlocked while its client is idle and connected frees its place', async t => {
  const { client, call } = await serve(t, {
    INTEGRESQL_TEST_MAX_POOL_SIZE: '2',
    INTEGRESQL_TEST_DB_GET_TIMEOUT_MS: '1500',
  })
  await createTable((await client.api.initializeTemplate('h')).database.config)
  await client.api.finalizeTemplate('h')
  const clients = []
  for (let round = 0; round < 3; round++) {
    const { status, id, database } = await call('GET', 'templates/h/tests')
    t.equal(status, 200)
    clients.push(await clientAt(configOf(database.config)))
    await clients[round].query('INSERT INTO a VALUES ($1)', [round])
    t.has(await call('POST', `templates/h/tests/${id}/unlock`), { status: 204 })
  }
  for (const [round, connected] of clients.entries()) {
    t.strictSame((await connected.query('TABLE a')).rows, [{ n: round }], 'no two clients share a database')
    await connected.end()
  }
})

t.test('a bad variable stops it at once', async t => {
  t.match(await pgtest(['serve'], { env: { INTEGRESQL_PORT: 'http' } }), {
    status: 1,
    stderr: 'INTEGRESQL_PORT must be',
  })
})

import { execFileSync, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { createSecureContext } from 'node:tls'
import { inspect } from 'node:util'
import t from 'tap'
import { ACCOUNT, freePort, PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { eventually, script } from '../support/processes.mjs'
import { queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const hasIpv6 = await new Promise(resolve => {
  const probe = createServer().on('error', () => resolve(false))
  probe.listen(0, '::1', () => probe.close(() => resolve(true)))
})
const server = await startPrivateServer({ listen_addresses: hasIpv6 ? '127.0.0.1,::1' : '127.0.0.1' })
t.teardown(server.remove)
const base = { host: '127.0.0.1', port: server.port, user: 'postgres', password: PASSWORD }
const failure = (t, options) =>
  supervise(t, options)
    .acquire()
    .then(
      () => t.fail('it connected'),
      error => error,
    )

/** What a query gives through the pool, `url`, `config`, and the PG* variables of `env`. */
async function byEveryRoute(t, connection, expression, env = {}) {
  const db = await supervise(t, { connection }).acquire()
  const sql = `SELECT (${expression})::text AS it WHERE current_database() = '${db.name}'`
  const child = await script(
    `const client = new (require('pg').Client)(); await client.connect()
    console.log(JSON.stringify((await client.query(${JSON.stringify(sql)})).rows)); await client.end()`,
    { env: { ...db.env, ...env } },
  )
  const answers = [
    (await db.query(sql)).rows,
    await queryAt(db.url, sql),
    await queryAt({ ...db.config }, sql),
    JSON.parse(child.stdout || '[]'),
  ]
  return [...new Set(answers.map(rows => rows[0]?.it))]
}

t.test(
  'an awkward password, a socket, IPv6 and URL options are carried into url, config and env',
  async t => {
    const password = "p@:/%#?& 'é"
    await server.query(`CREATE ROLE "o dd@" LOGIN CREATEDB PASSWORD $$${password}$$`)
    t.same(await byEveryRoute(t, { ...base, user: 'o dd@', password }, 'current_user'), ['o dd@'])
    t.same(await byEveryRoute(t, { ...base, host: server.folder }, 'inet_client_addr() IS NULL'), ['true'])
    const options = `${server.url}?application_name=my%20app&options=-c%20work_mem%3D7MB`
    t.same(
      await byEveryRoute(
        t,
        async () => options,
        "current_setting('application_name') || current_setting('work_mem')",
      ),
      ['my app7MB'],
    )
    if (hasIpv6)
      t.same(await byEveryRoute(t, server.url.replace('127.0.0.1', '[::1]'), 'host(inet_client_addr())'), [
        '::1',
      ])
  },
)

t.test('TLS is carried too', async t => {
  const [key, cert] = ['key.pem', 'cert.pem'].map(name => server.write(name, ''))
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost']
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', cert, ...subject],
    { stdio: 'ignore' },
  )
  server.configure({ ssl: 'on', ssl_key_file: key, ssl_cert_file: cert })
  server.stop()
  server.start()
  const encrypted = 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()'
  const verified = `${server.url.replace('127.0.0.1', 'localhost')}?sslmode=verify-full&sslrootcert=${cert}`
  // pg does not read PGSSLROOTCERT, as libpq does.
  const trust = { NODE_EXTRA_CA_CERTS: cert }
  t.same(await byEveryRoute(t, verified, encrypted, trust), ['true'])
  t.same(
    await byEveryRoute(
      t,
      { ...base, host: 'localhost', ssl: { rejectUnauthorized: false } },
      encrypted,
      trust,
    ),
    ['true'],
  )
  t.same(await byEveryRoute(t, base, encrypted), ['false'])

  // The certificate does not name 127.0.0.1, and neither a function nor a context can be sent to the keeper.
  const ca = fs.readFileSync(cert)
  const leaseWith = ssl =>
    supervise(t, { connection: { ...base, ssl }, schema: 'CREATE TABLE a ()' }).acquire()
  for (const trusted of [{ ca }, { secureContext: createSecureContext({ ca }) }]) {
    const db = await leaseWith({ ...trusted, checkServerIdentity: () => undefined })
    t.equal(await value(db, encrypted), true)
    t.same(await queryAt(db.config, encrypted), [{ ssl: true }])
  }
  await t.rejects(leaseWith({ ca }), { code: 'CONNECTION_FAILED', message: /altnames/ })
  const strict = { ca, servername: 'localhost', checkServerIdentity: () => new Error('not our server') }
  await t.rejects(leaseWith(strict), { code: 'CONNECTION_FAILED', message: /not our server/ })
})

t.test(
  'a server that is absent, refuses us or never answers gives one error that names the setting',
  async t => {
    const mute = createServer(socket => socket.resume()).listen(0, '127.0.0.1')
    await once(mute, 'listening')
    t.teardown(() => mute.close())
    for (const [change, reason] of [
      [{ port: await freePort() }, /ECONNREFUSED/],
      [{ password: `not-${PASSWORD}` }, /password authentication failed/],
      [{ password: undefined }, /wants a password/],
      [{ database: 'missing' }, /database "missing" does not exist/],
      [{ port: mute.address().port }, /Waited 5 s for an answer/],
    ]) {
      const error = await failure(t, { connection: { ...base, ...change } })
      t.match(error, { code: 'CONNECTION_FAILED', message: reason })
      t.match(error.message, 'The connection option')
      t.notMatch(inspect(error, { depth: 9, showHidden: true }), PASSWORD)
    }
  },
)

t.test(
  'no process listing shows the password, though the keeper knows it',
  { skip: !fs.existsSync('/proc/self') },
  async t => {
    // Test files that run beside this one put the shared password on command lines of their own.
    const password = randomUUID()
    await server.query(`CREATE ROLE listed LOGIN SUPERUSER PASSWORD '${password}'`)
    await supervise(t, { connection: server.urlFor('listed').replace(PASSWORD, password) }).acquire()
    const commandOf = pid => fs.promises.readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')
    const commands = (await Promise.all(fs.readdirSync('/proc').filter(Number).map(commandOf))).join('\n')
    t.ok(commands.includes('keeper/main.js'))
    t.notOk(commands.includes(password))
  },
)

t.test('a missing privilege is an early error with the statement to run', async t => {
  const plain = await server.user('plain', '')
  t.match(await failure(t, { connection: plain }), {
    code: 'MISSING_PRIVILEGE',
    message: 'ALTER ROLE "plain" CREATEDB;',
  })
  const error = await failure(t, { connection: await server.user('maker'), role: { name: 'app' } })
  t.match(error, {
    code: 'MISSING_PRIVILEGE',
    message: /CREATE ROLE "app" LOGIN PASSWORD '...'; GRANT "app" TO "maker"/,
  })
  const db = await supervise(t, {
    connection: await server.user('manager', 'CREATEDB CREATEROLE'),
    role: { name: 'app' },
    schema: 'CREATE TABLE a ()',
  }).acquire()
  t.same((await db.query('SELECT current_user')).rows, [{ current_user: 'app' }])
})

const PGBOUNCER = ['/usr/sbin/pgbouncer', '/usr/bin/pgbouncer'].find(fs.existsSync)

t.test(
  'PgBouncer in transaction mode is refused',
  { skip: !PGBOUNCER && 'pgbouncer is not installed' },
  async t => {
    const port = await freePort()
    const ini = server.write(
      'pgbouncer.ini',
      `[databases]\n* = host=127.0.0.1 port=${server.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}
unix_socket_dir =\npool_mode = transaction\nauth_type = plain\nauth_file = ${server.write('users', `"postgres" "${PASSWORD}"`)}\n`,
    )
    const pooler = spawn(PGBOUNCER, [ini], { ...ACCOUNT, stdio: 'ignore' })
    t.teardown(() => pooler.kill('SIGKILL'))
    const connection = { ...base, port, database: 'postgres' }
    const settings =
      "SELECT current_setting('search_path') AS path, current_setting('lock_timeout') AS timeout"
    const before = await eventually(() => queryAt(connection, settings).catch(() => false))
    t.match(await failure(t, { connection }), {
      code: 'UNSUPPORTED_SERVER',
      message: /transaction mode.*own port/,
    })
    t.same(
      await queryAt(connection, settings),
      before,
      'and the backends that it lends to others are as they were',
    )
  },
)

const OLD = process.env.OLD_POSTGRES_BIN_DIR

t.test('a version below 14 is refused', { skip: !OLD && 'run by npm run test:versions' }, async t => {
  const old = await startPrivateServer({}, { binDir: OLD })
  t.teardown(old.remove)
  t.match(await failure(t, { connection: old.url }), {
    code: 'UNSUPPORTED_SERVER',
    message: /is PostgreSQL 13. Use 14 or newer/,
  })
})

t.test('a read-only standby is refused', async t => {
  server.stop()
  server.write(join('data', 'standby.signal'), '')
  server.start()
  t.match(await failure(t, { connection: server.url }), {
    code: 'UNSUPPORTED_SERVER',
    message: /read-only standby/,
  })
})

// How we log in to a server of the user's own: its certificate, what the URL demands, and roles' passwords.
import { once } from 'node:events'
import fs from 'node:fs'
import { connect, createServer } from 'node:net'
import { join, relative } from 'node:path'
import t from 'tap'
import { Supervisor, sqlMigrations } from '../../dist/index.js'
import { logIn } from '../../dist/keeper/gateway/server-login.js'
import { turnOnTls } from '../support/certificate.mjs'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'
import { folderWith } from '../support/processes.mjs'
import { queryAt, value } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'
import { message, PROTOCOL_3_0 } from '../support/wire.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
await server.query(`SET password_encryption = md5; CREATE ROLE by_md5 LOGIN CREATEDB PASSWORD '${PASSWORD}'`)
for (const name of ['by_password', 'by_trust']) await server.user(name)
const hba = join(server.folder, 'data/pg_hba.conf')
const rules = ['md5', 'password', 'trust'].map(method => `host all by_${method} 127.0.0.1/32 ${method}\n`)
fs.writeFileSync(hba, rules.join('') + fs.readFileSync(hba, 'utf8'))
// Channel binding must then hash the certificate with SHA-384 too.
const cert = turnOnTls(server, 'sha384')

const byName = server.url.replace('127.0.0.1', 'localhost')
const failure = (t, options) =>
  supervise(t, options)
    .acquire()
    .then(
      () => 'no error',
      error => error,
    )

t.test('a private certificate is refused with the spelling that works', async t => {
  for (const connection of [`${byName}?sslmode=require`, `${byName}?ssl=true`]) {
    const { code, message } = await failure(t, { connection })
    t.equal(code, 'CONNECTION_FAILED')
    const [spelling] = /\?sslmode=\S+ca\.pem/.exec(message)
    const mended = byName + spelling.replace('/path/to/ca.pem', relative('', cert))
    const db = await supervise(t, { connection: mended }).acquire()
    t.same(await queryAt(db.url, 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()'), [{ ssl: true }])
    t.same([new URL(db.url).searchParams.get('sslrootcert'), db.env.PGSSLROOTCERT], [cert, cert])
  }
})

t.test('a certificate for another name, and a missing file, each get their own remedy', async t => {
  const connection = `${server.url}?sslmode=verify-full&sslrootcert=${cert}`
  t.match(await failure(t, { connection }), { message: /altnames.*sslmode=no-verify.*PGTEST_GATEWAY=true/s })
  const db = await supervise(t, { connection: `${server.url}?sslmode=no-verify`, gateway: true }).acquire()
  t.same([new URL(db.url).search, await queryAt(db.url, 'SELECT 1 AS n')], ['', [{ n: 1 }]])
  t.throws(() => new Supervisor({ connection: `${connection}.absent` }), {
    message: /absent.*must name a file/,
  })
})

t.test('a migrator that insists on TLS where there is none is told what to change', async t => {
  const migrator = {
    hash: () => 'insisting',
    migrate: ({ config }) => queryAt({ ...config, ssl: true }, 'SELECT'),
  }
  t.match(await failure(t, { migrator }), {
    message: /does not support SSL.*\n.*insists on TLS.*\n +env: .*\n.*\n +ssl: /,
  })
})

const METHODS = { postgres: 'scram-sha-256', by_md5: 'md5', by_password: 'password', by_trust: 'none' }

/** Logs in as the gateway does. It meets a refusal only if the server has changed since the run began. */
function logInAsGateway(user, query) {
  const address = { ...server.address, query, driver: { ssl: { rejectUnauthorized: false } } }
  const startup = {
    version: PROTOCOL_3_0,
    user,
    password: PASSWORD,
    parameters: ['user', user, 'database', 'postgres'],
  }
  return logIn(address, startup).then(({ socket }) => socket.destroy())
}

t.test('require_auth admits the methods that it allows, and refuses the others by name', async t => {
  for (const [user, method] of Object.entries(METHODS)) {
    const connection = `${server.urlFor(user)}?require_auth=gss,${method}`
    const db = await supervise(t, { connection }).acquire()
    t.same([await value(db, 'SELECT current_user'), db.env.PGREQUIREAUTH], [user, `gss,${method}`])
    await logInAsGateway(user, { require_auth: method })
    for (const require_auth of [`!${method}`, 'gss']) {
      const message = new RegExp(`the URL has require_auth=${require_auth}, but the server`)
      t.match(await failure(t, { connection: `${server.urlFor(user)}?require_auth=${require_auth}` }), {
        message,
      })
      await t.rejects(logInAsGateway(user, { require_auth }), { message })
    }
  }
})

t.test('channel_binding=require binds every login, and refuses a server that cannot', async t => {
  const demand = '?sslmode=no-verify&channel_binding=require'
  const migrator = sqlMigrations(folderWith(t, { '1.sql': 'CREATE TABLE bound AS SELECT 1' }))
  const db = await supervise(t, { connection: server.url + demand, migrator }).acquire()
  t.same(
    [await value(db, 'TABLE bound'), db.config.enableChannelBinding, db.env.PGCHANNELBINDING],
    [1, true, 'require'],
  )
  await logInAsGateway('postgres', { channel_binding: 'require' })
  const message = /the URL has channel_binding=require, but the server/
  for (const user of ['by_md5', 'by_password', 'by_trust']) {
    t.match(await failure(t, { connection: server.urlFor(user) + demand }), { message })
    await t.rejects(logInAsGateway(user, { channel_binding: 'require' }), { message })
  }
})

t.test('a demand that is misspelt, or cannot be met without TLS, is refused at once', async t => {
  for (const [option, message] of [
    ['channel_binding=required', /channel_binding must be one of .* Did you mean/],
    ['channel_binding=require', /channel_binding=require needs TLS/],
    ['require_auth=scram', /require_auth must list some of/],
    ['require_auth=md5,!password', /require_auth must list some of/],
  ]) {
    t.throws(() => new Supervisor({ connection: `${server.url}?${option}` }), {
      code: 'INVALID_CONFIG',
      message,
    })
  }
})

/** A port in front of the server. `change` sees what clients send, and returns what the server is to get. */
async function relay(t, change) {
  const listener = createServer(client => {
    const upstream = connect(server.port, '127.0.0.1').on('error', () => client.destroy())
    client.on('data', chunk => upstream.write(change(chunk))).on('error', () => {})
    client.unref().on('close', () => upstream.destroy())
    upstream.unref().pipe(client)
  })
  await once(listener.listen(0, '127.0.0.1').unref(), 'listening')
  t.teardown(() => void listener.close())
  return url => url.replace(`:${server.port}/`, `:${listener.address().port}/`)
}

t.test('a password is not sent in clear when the URL forbids it', async t => {
  let sent = ''
  const through = await relay(t, chunk => {
    sent += chunk
    return chunk
  })
  const connection = through(server.urlFor('by_password'))
  t.match(await failure(t, { connection: `${connection}?require_auth=scram-sha-256` }), {
    code: 'CONNECTION_FAILED',
  })
  t.same([sent.includes('by_password'), sent.includes(PASSWORD)], [true, false])
})

t.test('the server, pg and the gateway read unusual characters in a password alike', async t => {
  const passwords = ['zero\u200bwidth', 'soft\u00adhyphen\u1806', 'no\u00a0break \ufb01']
  for (const [index, password] of passwords.entries()) {
    await server.query(`CREATE ROLE theirs_${index} LOGIN PASSWORD '${password}'`)
    for (const name of [`theirs_${index}`, `ours_${index}`]) {
      const db = await supervise(t, { connection: server.url, role: { name, password } }).acquire()
      t.same([await value(db, 'SELECT current_user'), await queryAt(db.directUrl, 'SELECT')], [name, [{}]])
    }
  }
})

t.test('on a server that takes only plain passwords, the advice needs no superuser, and works', async t => {
  const refusal = message(
    'Q',
    "DO $$ BEGIN RAISE internal_error USING MESSAGE = 'only plaintext passwords'; END $$",
  )
  const through = await relay(t, chunk => (chunk.includes("PASSWORD 'SCRAM") ? refusal : chunk))
  const connection = through(await server.user('owner', 'CREATEDB CREATEROLE'))
  const { message: advice } = await failure(t, { connection, role: { name: 'hosted' } })
  const [, sql] =
    /only plaintext passwords\. As the connection's user, run: (.*;) .*role option that password/.exec(advice)
  await queryAt(connection, sql.replace('...', 'chosen'))
  const supervisor = supervise(t, { connection, role: { name: 'hosted', password: 'chosen' } })
  t.equal(await supervisor.withDatabase(db => value(db, 'SELECT current_user')), 'hosted')
  await supervisor.close()
})

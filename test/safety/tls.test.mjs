// An application or a tool that insists on TLS.
import { randomUUID } from 'node:crypto'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import t from 'tap'
import { turnOnTls } from '../support/certificate.mjs'
import { startPrivateServer } from '../support/private-server.mjs'
import { folderWith, script } from '../support/processes.mjs'

const PG = JSON.stringify(createRequire(import.meta.url).resolve('pg'))
const server = await startPrivateServer()
t.teardown(server.remove)

const CONNECT = `const connectionString = process.env.DATABASE_URL
  module.exports = async (options = { connectionString, ssl: !connectionString.includes('localhost') }) => {
    const client = new (require(${PG}).Client)(options)
    return client.connect().then(() => client.query('CREATE TABLE IF NOT EXISTS migrated ()'))
      .then(() => client.connection.stream.encrypted ? 'encrypted' : 'plain', error => error.code ?? error.message).finally(() => client.end())
  }
  if (require.main === module) module.exports().then(said => { console.log(said); process.exitCode = +said.includes(' ') })`
const here = {
  cwd: folderWith(t, { 'package.json': '{}', 'connect.cjs': CONNECT }),
  env: { PGTEST_URL: server.url, PGTEST_GATEWAY: 'on' },
}

t.test("a tool's error gives the line to add, and with that line it connects", async t => {
  const ready = more =>
    script(
      `const migrator = pgtest.commandMigrator({ command: [process.execPath, 'connect.cjs', '${randomUUID()}'], files: 'connect.cjs' })
       console.log(await new Supervisor({ migrator, ${more} }).ready().then(() => 'migrated', error => error.message))`,
      here,
    )
  const { stdout } = await ready('')
  t.match(stdout, 'does not support SSL')
  t.equal((await ready(/^ {2}env: .*/m.exec(stdout)[0])).stdout, 'migrated\n')
})

t.test(
  'a global client that verifies certificates connects, and other servers are checked as before',
  async t => {
    const cert = fs.readFileSync(turnOnTls(server), 'utf8')
    const body = `const db = await pgtest.globalDatabase(new Supervisor())
    const connect = require('./connect.cjs')
    console.log(await connect())
    console.log(await connect({ connectionString: db.url, ssl: { ca: ${JSON.stringify(cert)}, rejectUnauthorized: true } }))
    process.stdout.write(require('node:child_process').execFileSync(process.execPath, ['connect.cjs']))
    console.log(await connect({ connectionString: db.directUrl, ssl: true }))`
    t.match(await script(body, here), {
      stdout: 'encrypted\nencrypted\nencrypted\nDEPTH_ZERO_SELF_SIGNED_CERT\n',
    })
  },
)

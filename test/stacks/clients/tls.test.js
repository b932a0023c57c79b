// Clients that insist on TLS: to the gateway, and to a server with a private certificate.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { test } from 'node:test'
import pg from 'pg'
import { commandMigrator, Supervisor } from 'pgtest-supervisor'
import postgres from 'postgres'
import { turnOnTls } from '../../support/certificate.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { ROOT, scratch } from '../test/harness.js'
import { supervisor } from './support.js'

const DBMATE = join(ROOT, `node_modules/@dbmate/linux-${process.arch}/bin/dbmate`)
const onLinux = { skip: process.platform !== 'linux' && "only dbmate's Linux builds are installed" }
const MIGRATION = { 'db/migrations/1_posts.sql': '-- migrate:up\nCREATE TABLE posts ();\n-- migrate:down\n' }

/** `ask` runs a statement on one connection, and gives its one value. A setting shows that it is the same session. */
async function assertOutlivesResets(db, ask) {
  const clone = () => ask('SELECT oid::text FROM pg_database WHERE datname = current_database()')
  await ask(`SELECT set_config('work_mem', '7MB', false)`)
  const clones = [await clone()]
  for (const change of ['SELECT', 'ALTER TABLE users ADD COLUMN name text', 'SELECT']) {
    assert.equal(await ask(`INSERT INTO users (email) VALUES ('a@example.com') RETURNING id::text`), '1')
    await db.query(change)
    await db.reset()
    clones.push(await clone())
  }
  assert.equal(new Set(clones).size, 2, 'one of the resets made a new clone')
  assert.equal(await ask('SHOW work_mem'), '7MB')
}

test('pg stays connected through a reset and a new clone', async t => {
  const db = await supervisor.acquire(t)
  const client = new pg.Client({ connectionString: db.url, ssl: { rejectUnauthorized: false } })
  await client.connect()
  t.after(() => client.end())
  assert.ok(client.connection.stream.encrypted)
  await assertOutlivesResets(db, async text => Object.values((await client.query(text)).rows[0])[0])
})

test('so does postgres.js', async t => {
  const db = await supervisor.acquire(t)
  const sql = postgres(db.url, { ssl: 'require', max: 1 })
  t.after(() => sql.end())
  await assertOutlivesResets(db, async text => (await sql.unsafe(text).values())[0][0])
})

test('so does psql', async t => {
  const db = await supervisor.acquire(t)
  const psql = spawn('psql', ['-qAtX', '-v', 'ON_ERROR_STOP=1', db.url], {
    env: { ...process.env, PGSSLMODE: 'require' },
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  const exited = once(psql, 'exit')
  const lines = createInterface(psql.stdout)[Symbol.asyncIterator]()
  await assertOutlivesResets(db, async text => {
    psql.stdin.write(`${text};\n`)
    return (await lines.next()).value
  }).finally(() => psql.stdin.end())
  assert.deepEqual(await exited, [0, null])
})

test('psql takes TLS by default, and not with db.env', async t => {
  const db = await supervisor.acquire(t)
  const { PATH } = process.env
  const usesTls = (env, ...args) =>
    /SSL.*TLSv/.test(execFileSync('psql', ['-X', '-c', '\\conninfo', ...args], { env }))
  assert.deepEqual([usesTls({ PATH }, db.url), usesTls({ PATH, ...db.env })], [true, false])
})

test('dbmate, which insists by default, takes db.url as it is', onLinux, async t => {
  const db = await supervisor.acquire(t)
  const cwd = scratch(t, MIGRATION)
  execFileSync(DBMATE, ['-u', db.url, '--no-dump-schema', 'migrate'], {
    cwd,
    env: {},
  })
  assert.equal((await db.query('SELECT FROM schema_migrations LEFT JOIN posts ON true')).rowCount, 1)
})

test(
  'with a private certificate, verify-full and sslrootcert suit pg, postgres.js, psql and dbmate',
  onLinux,
  async t => {
    const server = await startPrivateServer()
    const byName = server.url.replace('127.0.0.1', 'localhost')
    const cert = turnOnTls(server)
    const cwd = scratch(t, MIGRATION)
    const migrator = [
      [DBMATE, '--no-dump-schema', 'migrate'],
      ['sh', '-c', 'psql -X -c "INSERT INTO posts DEFAULT VALUES" "$DATABASE_URL"'],
    ].map(command => commandMigrator({ command, files: 'db', cwd }))
    const lease = async (query, migrator, use) => {
      const own = new Supervisor({ connection: byName + query, migrator })
      await own.withDatabase(use).finally(() => own.close())
    }

    const spelling = /\?sslmode=verify-full&sslrootcert=/
    for (const one of migrator)
      await assert.rejects(
        lease('?sslmode=no-verify', one, () => {}),
        spelling,
      )
    await lease(`?sslmode=verify-full&sslrootcert=${cert}`, migrator, async db => {
      const sql = postgres(db.url)
      const client = new pg.Client(db.url)
      await client.connect()
      assert.deepEqual(
        [(await sql`TABLE posts`).length, (await client.query('TABLE posts')).rowCount],
        [1, 1],
      )
      await Promise.all([sql.end(), client.end()])
    })
  },
)

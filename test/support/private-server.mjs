import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { runnable } from '../../dist/keeper/embedded/staging.js'
import { findBinaries } from '../../dist/shared/embedded/binaries.js'
import { queryAt } from './sql.mjs'

export const PASSWORD = 'private-s3cret'

/** PostgreSQL and PgBouncer refuse to run as root. */
export const ACCOUNT = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await new Promise(closed => probe.close(closed))
  return port
}

/** A temporary folder that `ACCOUNT` owns. */
export function accountFolder() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-test-'))
  if (ACCOUNT.uid) fs.chownSync(folder, ACCOUNT.uid, ACCOUNT.gid)
  return folder
}

/**
 * A server that the product did not start, for tests that need an external one, odd settings, or one that
 * they can break. It runs the version that PGTEST_BIN_DIR chooses. Call `remove()` when done.
 */
export async function startPrivateServer(settings = {}, { binDir = process.env.PGTEST_BIN_DIR } = {}) {
  const folder = accountFolder()
  const bin = runnable(findBinaries(binDir || undefined).directory, join(folder, 'any'))
  const data = join(folder, 'data')
  const port = await freePort()
  const run = (program, ...args) =>
    execFileSync(join(bin, program), args, {
      ...ACCOUNT,
      cwd: folder,
      env: { PGDATA: data },
      stdio: 'ignore',
    })
  const write = (file, text) => {
    fs.writeFileSync(join(folder, file), text, { mode: 0o600 })
    if (ACCOUNT.uid) fs.chownSync(join(folder, file), ACCOUNT.uid, ACCOUNT.gid)
    return join(folder, file)
  }
  const configure = more => {
    const lines = Object.entries(more).map(([name, value]) => `${name} = '${value}'\n`)
    fs.appendFileSync(join(data, 'postgresql.conf'), lines.join(''))
  }
  const start = () => run('pg_ctl', 'start', '--wait', '--log=log')
  const stop = (mode = 'fast') => run('pg_ctl', 'stop', '--wait', `--mode=${mode}`)
  const remove = () => {
    process.off('exit', remove)
    if (fs.existsSync(join(data, 'postmaster.pid'))) stop('immediate')
    fs.rmSync(folder, { recursive: true, force: true })
  }
  process.on('exit', remove)

  const pwfile = write('password', PASSWORD)
  run(
    'initdb',
    '-U',
    'postgres',
    '-A',
    'scram-sha-256',
    '-E',
    'UTF8',
    '--locale=C',
    '-N',
    `--pwfile=${pwfile}`,
  )
  configure({
    port,
    listen_addresses: '127.0.0.1',
    unix_socket_directories: folder,
    fsync: 'off',
    ...settings,
  })
  start()

  const urlFor = (user, database = 'postgres') =>
    `postgres://${user}:${PASSWORD}@127.0.0.1:${port}/${database}`
  const url = urlFor('postgres')
  const query = (text, values) => queryAt(url, text, values)
  return {
    url,
    port,
    /** As the product's own modules take it. */
    address: {
      host: '127.0.0.1',
      port,
      user: 'postgres',
      password: PASSWORD,
      database: 'postgres',
      query: {},
      driver: {},
    },
    folder,
    urlFor,
    query,
    write,
    configure,
    start,
    stop,
    remove,
    /** Creates a user, and returns its URL. */
    async user(name, attributes = 'CREATEDB') {
      await query(`CREATE ROLE ${name} LOGIN ${attributes} PASSWORD '${PASSWORD}'`)
      return urlFor(name)
    },
    /** The databases with our prefix, templates aside. */
    async databases() {
      const rows = await query(
        `SELECT datname FROM pg_database WHERE datname ~ '^pgtest_(?!template_)' ORDER BY 1`,
      )
      return rows.map(row => row.datname)
    },
  }
}

import { execFileSync } from 'node:child_process'
import { createHash, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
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
 * Makes a new cluster in `data`. Copying one is quicker than `initdb`, so the first that a set of programs makes is
 * saved. An edit of this file, or a new install of those programs, makes another.
 */
function newCluster(programs, data, initdb) {
  const here = fileURLToPath(import.meta.url)
  const origin = [programs, fs.statSync(programs).ctimeMs, fs.readFileSync(here, 'utf8')]
  const name = createHash('sha256').update(origin.join()).digest('hex').slice(0, 16)
  const saved = join(here, '../../../node_modules/.cache/clusters', name)
  if (fs.existsSync(saved)) return copyCluster(saved, data, ACCOUNT)
  initdb()
  fs.mkdirSync(dirname(saved), { recursive: true })
  const draft = `${saved}.${randomUUID()}`
  copyCluster(data, draft, {})
  try {
    fs.renameSync(draft, saved)
  } catch {
    // Another test file has saved one meanwhile.
    fs.rmSync(draft, { recursive: true })
  }
}

function copyCluster(from, to, { uid, gid }) {
  fs.mkdirSync(to, { mode: 0o700 })
  if (uid) fs.chownSync(to, uid, gid)
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [join(from, entry.name), join(to, entry.name)]
    if (entry.isDirectory()) copyCluster(source, target, { uid, gid })
    else fs.copyFileSync(source, target)
    if (uid) fs.chownSync(target, uid, gid)
  }
}

/**
 * A server that the product did not start, for tests that need an external one, odd settings, or one that
 * they can break. It runs the version that PGTEST_BIN_DIR chooses. Call `remove()` when done.
 */
export async function startPrivateServer(settings = {}, { binDir = process.env.PGTEST_BIN_DIR } = {}) {
  const folder = accountFolder()
  const programs = findBinaries(binDir || undefined).directory
  const bin = runnable(programs, join(folder, 'any'))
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

  const login = ['-U', 'postgres', '-A', 'scram-sha-256', `--pwfile=${write('password', PASSWORD)}`]
  newCluster(programs, data, () => run('initdb', ...login, '-E', 'UTF8', '--locale=C', '-N'))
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

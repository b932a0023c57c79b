import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'

const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const MEMORY = '/dev/shm'
const ROOM_BYTES = 2 ** 31

/** Who connects, and who runs the tests. */
const LOGINS = {
  superuser: { user: 'postgres', owner: 'postgres' },
  CREATEDB: { user: 'maker', owner: 'maker' },
  role: { user: 'postgres', owner: 'app', role: { name: 'app', password: PASSWORD } },
}

/** Starts a server of our own, since scenarios change its settings and drop all its databases. */
export async function startWorlds() {
  if (hasRoom(MEMORY)) process.env.TMPDIR = MEMORY
  const server = await startPrivateServer({
    shared_buffers: '32MB',
    jit: 'off',
    autovacuum: 'off',
    synchronous_commit: 'off',
    full_page_writes: 'off',
    wal_level: 'minimal',
    max_wal_senders: 0,
    max_wal_size: '256MB',
  })
  // SCRAM would be a third of the running time.
  server.write('data/pg_hba.conf', 'host all all 127.0.0.1/32 trust\n')
  const endRun = await startRun(server.url)
  await server.user('maker')
  await server.user('app', '')
  const [{ version }] = await server.query(
    `SELECT current_setting('server_version_num')::int / 10000 AS version`,
  )

  async function enter({ login, counts = 'on' }) {
    await server.query(`ALTER SYSTEM SET track_counts = ${counts}`)
    await server.query('SELECT pg_reload_conf()')
    while ((await server.query('SHOW track_counts'))[0].track_counts !== counts) await setTimeout(10)
    const { user, owner, role } = LOGINS[login]
    return {
      url: server.url,
      urlFor: server.urlFor,
      options: { connection: server.urlFor(user), role, max: 1, leaks: 'ignore' },
      owner,
      version,
      superuser: owner === 'postgres',
      clear,
    }
  }

  async function clear() {
    for (const { datname } of await server.query('SELECT datname FROM pg_database WHERE oid >= 16384')) {
      await server.query(`ALTER DATABASE ${datname} IS_TEMPLATE false`)
      await server.query(`DROP DATABASE ${datname} WITH (FORCE)`)
    }
  }

  return { version, enter, remove: () => endRun().finally(server.remove) }
}

/** Puts this process inside a `pgtest run`, whose Supervisors pass databases on under any login. */
async function startRun(url) {
  const wait = 'console.log(process.env.PGTEST_RUN_ID); process.stdin.resume()'
  const run = spawn(process.execPath, [COMMAND, 'run', '--', process.execPath, '-e', wait], {
    env: { ...process.env, PGTEST_URL: url },
    stdio: ['pipe', 'pipe', 'inherit'],
  })
  const exited = once(run, 'exit')
  process.env.PGTEST_RUN_ID = String(await once(run.stdout, 'data')).trim()
  return () => {
    run.stdin.end()
    return exited
  }
}

function hasRoom(folder) {
  if (!fs.existsSync(folder)) return false
  const { bavail, bsize } = fs.statfsSync(folder)
  return bavail * bsize > ROOM_BYTES
}

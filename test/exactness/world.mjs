import fs from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { PASSWORD, startPrivateServer } from '../support/private-server.mjs'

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
    full_page_writes: 'off',
    wal_level: 'minimal',
    max_wal_senders: 0,
    max_wal_size: '256MB',
  })
  // SCRAM would be a third of the running time.
  server.write('data/pg_hba.conf', 'host all all 127.0.0.1/32 trust\n')
  await server.user('maker')
  await server.user('app', '')
  const [{ version }] = await server.query(
    `SELECT current_setting('server_version_num')::int / 10000 AS version`,
  )

  async function enter({ login, counts = 'on', gateway = false }) {
    await server.query(`ALTER SYSTEM SET track_counts = ${counts}`)
    await server.query('SELECT pg_reload_conf()')
    while ((await server.query('SHOW track_counts'))[0].track_counts !== counts) await setTimeout(10)
    const { user, owner, role } = LOGINS[login]
    return {
      url: server.url,
      urlFor: server.urlFor,
      options: { connection: server.urlFor(user), role, gateway, max: 1, leaks: 'ignore' },
      owner,
      version,
      superuser: owner === 'postgres',
      editsCatalogs: user === 'postgres',
      setsEstimates: user === 'postgres' || version >= 18,
      clear,
    }
  }

  async function clear() {
    for (const { datname } of await server.query('SELECT datname FROM pg_database WHERE oid >= 16384')) {
      await server.query(`ALTER DATABASE ${datname} IS_TEMPLATE false`)
      await server.query(`DROP DATABASE ${datname} WITH (FORCE)`)
    }
  }

  return { version, enter, remove: server.remove }
}

function hasRoom(folder) {
  if (!fs.existsSync(folder)) return false
  const { bavail, bsize } = fs.statfsSync(folder)
  return bavail * bsize > ROOM_BYTES
}

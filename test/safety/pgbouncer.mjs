import { spawn } from 'node:child_process'
import fs from 'node:fs'
import { ACCOUNT, freePort, PASSWORD } from '../support/private-server.mjs'
import { eventually } from '../support/processes.mjs'
import { queryAt } from '../support/sql.mjs'

const PGBOUNCER = ['/usr/sbin/pgbouncer', '/usr/bin/pgbouncer'].find(fs.existsSync)

/** The options of a test that needs it. */
export const NEEDS_PGBOUNCER = { skip: !PGBOUNCER && !process.env.NO_SKIPS && 'pgbouncer is not installed' }

/** Puts PgBouncer, in session mode, in front of a private server. `forced` is what it imposes on every client. */
export async function startPgBouncer(t, server, { login, forced }) {
  const port = await freePort()
  const ini = `[databases]
* = host=127.0.0.1 port=${server.port} ${forced}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
pool_mode = session
auth_type = scram-sha-256
auth_file = ${server.write(`users-${port}`, `"${login}" "${PASSWORD}"`)}
`
  const pooler = spawn(PGBOUNCER, [server.write(`pgbouncer-${port}.ini`, ini)], {
    ...ACCOUNT,
    stdio: 'ignore',
  })
  t.teardown(() => pooler.kill('SIGKILL'))
  const url = `postgres://${login}:${PASSWORD}@127.0.0.1:${port}/postgres`
  await eventually(() => queryAt(url, 'SELECT').catch(() => false))
  return url
}

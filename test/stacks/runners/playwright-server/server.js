// An application with logins, and with every kind of child process that a server may leave behind.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { createServer } from 'node:http'
import pg from 'pg'

const { STACKS_RECORD, STACKS_CHILDREN, DATABASE_URL, PORT } = process.env
const pool = new pg.Pool({ connectionString: DATABASE_URL })
const emails = async () =>
  (await pool.query('SELECT email FROM users ORDER BY id')).rows.map(row => row.email)

/** Resolves with the id of a process that ignores SIGTERM. An orphan is started by a shell that then exits. */
async function stubborn({ isOrphan, ...options }) {
  const script = "trap '' TERM; echo $$; exec sleep 600"
  const child = spawn('sh', ['-c', isOrphan ? 'sh -c "$0" &' : script, script], options)
  return Number((await once(child.stdout, 'data'))[0])
}

const kinds = [{}, { detached: true, env: { PATH: process.env.PATH } }, { detached: true, isOrphan: true }]
const pids = [process.pid, ...(await Promise.all(STACKS_CHILDREN ? kinds.map(stubborn) : []))]
fs.appendFileSync(STACKS_RECORD, `${JSON.stringify({ pids })}\n`)
console.log(`starting on ${DATABASE_URL}`)

const routes = {
  '/health': () => 'ok',
  '/about': () => ({ pid: process.pid, cwd: process.cwd(), argv: process.argv.slice(2), env: process.env }),
  '/users': emails,
  async '/sign-up'(email) {
    console.error(`signing up ${email}`)
    await pool.query('INSERT INTO users (email) VALUES ($1)', [email])
    return emails()
  },
  async '/connect'(url) {
    const client = new pg.Client(url)
    await client.connect().then(
      () => client.query('INSERT INTO users DEFAULT VALUES'),
      () => {},
    )
    await client.end()
    return 'done'
  },
  '/crash'() {
    console.error('out of luck')
    process.exit(3)
  },
}

createServer(async (request, response) => {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost')
  if (!routes[pathname]) return response.writeHead(404).end()
  response.end(JSON.stringify(await routes[pathname](searchParams.get('with'))))
}).listen(PORT, '127.0.0.1')

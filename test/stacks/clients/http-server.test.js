import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { supervisor, test } from './support.js'

test("a server in a child process writes to the test's database", async t => {
  const db = await supervisor.acquire(t)
  const env = { ...process.env, ...db.env }
  const server = spawn(process.execPath, ['app/server.js'], { env, stdio: ['ignore', 'pipe', 'inherit'] })
  t.after(() => server.kill() && once(server, 'exit'))
  const [url] = await once(server.stdout, 'data')
  await fetch(String(url), { method: 'POST', body: 'a@example.com' })

  assert.deepEqual((await db.query('SELECT * FROM users')).rows, [{ id: 1, email: 'a@example.com' }])
})

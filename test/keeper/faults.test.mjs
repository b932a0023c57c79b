import fs from 'node:fs'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, filesIn, isRunning, keepersIn, pgtest, project, script } from '../support/processes.mjs'
import { dial } from '../support/wire.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const SUPERVISOR =
  "const supervisor = new Supervisor({ migrator: migratorOf('CREATE TABLE a (n int)'), max: 2 })"
const PAUSE =
  "console.log('paused'); await require('events').once(process.stdin, 'data'); process.stdin.destroy()"

for (const [where, env] of Object.entries({
  'the embedded server': {},
  'a server of your own': { PGTEST_URL: server.url },
})) {
  t.test(
    `on ${where}, SIGKILL of the keeper fails the test in flight, and the next acquire starts another`,
    async t => {
      const here = project(t)
      Object.assign(here.env, env)
      const tests = script(
        `${SUPERVISOR}
      const [db, other] = [await supervisor.acquire(), await supervisor.acquire()]
      await db.query('INSERT INTO a VALUES (1)')
      await other.release()
      const show = error => console.log(error.code, error.message)
      const inFlight = db.query('SELECT pg_sleep(600)').catch(show)
      ${PAUSE}
      await inFlight
      await db.query('SELECT').catch(show)
      await db.release().catch(show)
      await supervisor.withDatabase(async next => console.log('rows:', (await next.query('TABLE a')).rowCount))
      await supervisor.close()`,
        here,
      )
      await tests.printed(/paused/)
      const [keeper] = keepersIn(here.cwd)
      process.kill(keeper, 'SIGKILL')
      await eventually(() => !isRunning(keeper))
      tests.child.stdin.write('go')
      t.match(await tests, {
        status: 0,
        stdout: /^paused\n(SERVER_LOST The keeper.*has ended.*\n){3}rows: 0\n$/,
      })
      t.same(
        JSON.parse((await pgtest(['list', '--json'], here)).stdout).map(({ state }) => state),
        ['template'],
      )
    },
  )
}

t.test('the keeper takes orders only from a caller who has read its private file', async t => {
  const here = project(t)
  here.env.PGTEST_URL = server.url
  const tests = script(
    `${SUPERVISOR}; const db = await supervisor.acquire(); ${PAUSE}; console.log((await db.query('TABLE a')).rowCount)`,
    here,
  )
  await tests.printed(/paused/)
  const [file] = filesIn(here.cwd, /keeper\.\d+\.json$/)
  t.equal(fs.statSync(file).mode & 0o077, 0)
  const order = '{"id":1,"name":"end","args":[1,{"failed":true},{}]}\n'
  for (const text of [order, `guess\n${order}`, 'x'.repeat(100_000)]) {
    const wire = await dial({ host: '127.0.0.1', port: JSON.parse(fs.readFileSync(file)).port })
    wire.send(Buffer.from(text))
    t.equal(await wire.bytes(1), undefined, 'it hangs up without a word')
  }
  tests.child.stdin.write('go')
  t.match(await tests, { status: 0, stdout: /0\n$/ })
})

t.test('a process that a debugger stops goes on afterwards, and so do its waits', async t => {
  const seconds = Number(process.env.DEBUGGER_SECONDS ?? 3)
  const stopped = script(
    `const stop = () => {
      require('child_process').spawn('sh', ['-c', 'sleep ${seconds}; kill -CONT ' + process.pid])
      process.kill(process.pid, 'SIGSTOP')
    }
    const supervisor = new Supervisor({ max: 1, acquireTimeoutMs: 1500, connection: '${server.url}' })
    const db = await supervisor.acquire()
    const waiting = supervisor.acquire()
    const connecting = db.pool.connect()
    await sleep(1)
    stop()
    ;(await connecting).release()
    await sleep(100)
    await db.release()
    const next = await waiting
    const other = new Supervisor({ connection: '${server.url}' }).acquire()
    await sleep(0)
    stop()
    console.log((await next.query('SELECT')).rowCount + (await (await other).query('SELECT')).rowCount)`,
  )
  t.has(await stopped, { status: 0, stdout: '2\n', complaints: '' })
})

// A reset waits for what a test began, whatever earlier tests did, and says so where it cannot.
// UNAWAITED_ROUNDS sets how many tests each case plays, as in: UNAWAITED_ROUNDS=500 node test/pool/unawaited-work.test.mjs
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import t from 'tap'
import { CLI, folderWith, ROOT, script, scriptArgs, startNode } from '../support/processes.mjs'
import { count, queryAt } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const ROUNDS = Number(process.env.UNAWAITED_ROUNDS ?? 10)
/** How many of the tests leave work that takes seconds. */
const SLOW_ROUNDS = Number(process.env.UNAWAITED_SLOW_ROUNDS ?? 1)
const schema = 'CREATE TABLE notes (id serial, body text); CREATE TABLE flags (up boolean)'
const INSERT = "INSERT INTO notes (body) VALUES ('late')"
const READ = 'SELECT up FROM flags'
const slowInsert = seconds => `INSERT INTO notes (body) SELECT pg_sleep(${seconds})`

t.setTimeout(0)
// Most of the time goes in waiting, so the cases run side by side, each in a database of its own.
t.jobs = 4
const test = (name, body) => t.test(name, { timeout: 0 }, body)

async function application(t) {
  const db = await supervise(t, { schema: `${schema} -- ${randomUUID()}`, leaks: 'ignore' }).acquire()
  const pool = new pg.Pool(db.config).on('error', () => {})
  t.teardown(() => pool.end())
  return { db, pool }
}

async function inTurn(pool, statements) {
  for (const sql of statements) await pool.query(sql)
}

async function insertFor(ms, pool, sql = INSERT) {
  for (const end = performance.now() + ms; performance.now() < end; ) await pool.query(sql)
}

/** Plays tests that each leave `work` running, and returns how many of them left rows to the next. */
async function leaks({ db, pool }, rounds, work) {
  let leaked = 0
  for (let round = 0; round < rounds; round++) {
    const working = work(round)
    await db.reset()
    await working
    if ((await count(pool, 'notes')) > 0) leaked++
  }
  return leaked
}

test('one slow job does not make later ones with the same statement leak', async t => {
  const app = await application(t)
  t.equal(await leaks(app, 1, () => insertFor(1300, app.pool)), 0)
  t.equal(await leaks(app, ROUNDS, () => inTurn(app.pool, Array(5).fill(INSERT))), 0)
})

test('a chain that writes for seconds is waited for', async t => {
  const app = await application(t)
  t.equal(await leaks(app, SLOW_ROUNDS, () => insertFor(2000, app.pool, slowInsert(0.02))), 0)
})

test('a statement that runs for seconds is waited for, and keeps its connection', async t => {
  const app = await application(t)
  t.equal(await leaks(app, SLOW_ROUNDS, () => app.pool.query(slowInsert(1.5))), 0)
})

test("a job that begins with a poller's own statement is waited for", async t => {
  const app = await application(t)
  let polling = true
  const poller = (async () => {
    for (; polling; await sleep(2)) await app.pool.query(READ)
  })()
  t.equal(await leaks(app, ROUNDS, () => inTurn(app.pool, [READ, READ, READ, INSERT])), 0)
  polling = false
  await poller
})

test('a chain that makes a new connection for each statement is waited for', async t => {
  const app = await application(t)
  const connecting = { query: sql => queryAt(app.db.url, sql) }
  t.equal(await leaks(app, ROUNDS, () => inTurn(connecting, [READ, READ, INSERT])), 0)
})

test('under exec, a chain that a server began before it responded is waited for', async t => {
  const server = `
    const pool = new (require('pg').Pool)({ connectionString: process.env.DATABASE_URL })
    const write = async length => { for (let index = 0; index < length; index++) await pool.query("${INSERT}") }
    let writing
    const server = require('node:http').createServer(async ({ url }, response) => {
      if (url === '/wait') await writing
      else writing = write(Number(url.slice(1)))
      response.end()
    })
    server.listen(0, '127.0.0.1', () => process.send(server.address().port))
    process.on('disconnect', () => process.exit())`
  const suite = `
    const server = require('node:child_process').spawn(process.execPath, ['-e', ${JSON.stringify(server)}], { stdio: [0, 1, 2, 'ipc'] })
    const [port] = await require('node:events').once(server, 'message')
    const get = path => fetch('http://127.0.0.1:' + port + '/' + path).then(response => response.text())
    const db = await pgtest.attachDatabase()
    let leaked = 0
    await get(1)
    for (let round = 0; round < ${ROUNDS}; round++) {
      await get(round % 2 ? 20 : 40)
      await db.reset()
      await get('wait')
      if ((await db.query('TABLE notes')).rowCount > 0) leaked++
    }
    console.log(leaked, 'leaked')
    server.disconnect()`
  const migrations = folderWith(t, { '1.sql': `${schema} -- under exec` })
  const command = [process.execPath, ...scriptArgs(suite)]
  t.has(await startNode([CLI, 'exec', '--migrations', migrations, '--', ...command]), {
    status: 0,
    stdout: '0 leaked\n',
  })
})

/** Runs `body` in a project of its own, and returns what the user is told there, and then by the report. */
async function told(t, body) {
  const cwd = folderWith(t, { 'package.json': '{}' })
  const run = await script(
    `const supervisor = new Supervisor({ migrator: migratorOf('${schema} -- ${randomUUID()}'), leaks: 'ignore' })
    const db = await supervisor.acquire()
    const pool = new (require(${JSON.stringify(`${ROOT}node_modules/pg`)}).Pool)(db.config)
    const resetAfter = test => (db.lease.startTest({ test }), db.reset())
    let running = true
    ${body}
    await pool.end()
    await supervisor.close()`,
    { cwd },
  )
  return { ...run, report: (await startNode([CLI, 'report'], { cwd })).stdout }
}

for (const [name, query] of [
  ['in other words each time', "'SELECT 1 -- ' + crypto.randomUUID()"],
  ['that sleeps in the server', "'SELECT pg_sleep(0.25)'"],
]) {
  test(`a loop ${name} is waited for in full only until it next pauses, and the user is told once`, async t => {
    // The job stops when the reset answers, or else after `ms`. Only a patient reset outlasts it.
    const { stdout, complaints, report } = await told(
      t,
      `const outcome = async (test, ms) => {
        let hasAnswered = false
        const job = async () => {
          for (const end = Date.now() + ms; Date.now() < end && !hasAnswered; ) await pool.query('SELECT pg_sleep(0.002)')
          console.log(test, hasAnswered ? 'went on' : 'waited')
          await pool.query("${INSERT}")
        }
        await Promise.all([job(), resetAfter(test).then(() => (hasAnswered = true))])
      }
      const loop = (async () => { while (running) await pool.query(${query}) })()
      await outcome('first', 1000)
      await outcome('second', 4900)
      running = false
      await loop
      await resetAfter('quiet')
      await outcome('last', 1500)
      console.log((await pool.query('TABLE notes')).rowCount)`,
    )
    t.equal(stdout, 'first waited\nsecond went on\nlast waited\n0\n')
    t.equal(complaints.match(/the application was still/g).length, 1)
    t.match(complaints, /^pgtest: the application was still running queries, with no pause, .* "first"/)
    t.match(
      report,
      /2 of the resets ended with the application still at work.*\n +first: no pause: .*\n +second: /,
    )
  })
}

test('a heartbeat that writes during every reset is never called undone', async t => {
  // The reset function sends the beat, so that no round can miss it.
  const cwd = folderWith(t, { 'package.json': '{}' })
  const { stdout, complaints } = await script(
    `let pool, rounds = 0
    const reset = async client => {
      await client.query('TRUNCATE notes')
      rounds++
      pool?.query("${INSERT}")
      await sleep(2)
    }
    const supervisor = new Supervisor({ migrator: migratorOf('${schema}'), reset, leaks: 'ignore' })
    const db = await supervisor.acquire()
    const own = (pool = new (require(${JSON.stringify(`${ROOT}node_modules/pg`)}).Pool)(db.config))
    for (const test of ['first', 'second']) {
      db.lease.startTest({ test })
      rounds = 0
      await db.reset()
      console.log(rounds)
    }
    pool = undefined
    await own.end()
    await supervisor.close()`,
    { cwd },
  )
  t.equal(stdout, '16\n3\n', 'and later resets give it fewer rounds')
  t.match(complaints, /^pgtest: the application was still writing .* "first".*\n +INSERT INTO notes/)
  t.equal(complaints.match(/pgtest:/g).length, 1)
  t.match(
    (await startNode([CLI, 'report'], { cwd })).stdout,
    /first: still writing: INSERT.*\n +second: still writing/,
  )
})

test('a heartbeat on a timer is named, though a round of the reset may fall between two beats', async t => {
  const { complaints } = await told(
    t,
    `const heartbeat = (async () => { for (; running; await sleep(2)) await pool.query("${INSERT}") })()
    for (let round = 0; round < 30; round++) await resetAfter('beats')
    running = false
    await heartbeat`,
  )
  t.equal(complaints.match(/the application was still writing/g).length, 1)
})

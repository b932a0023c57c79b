// Whatever was sent before a reset answered is undone by that reset.
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, isRunning, keepersIn, project, script } from '../support/processes.mjs'
import { clientAt, count, queryAt, value } from '../support/sql.mjs'
import { replacements, supervise } from '../support/supervise.mjs'

const schema = 'CREATE TABLE notes (id serial, body text); CREATE TABLE jobs (id int)'
const INSERT = "INSERT INTO notes (body) VALUES ('late')"
const ROUNDS = 20

async function inTransaction(pool, ...statements) {
  const client = await pool.connect()
  try {
    for (const sql of ['BEGIN', ...statements, 'COMMIT']) await client.query(sql)
  } finally {
    client.release()
  }
}

/** By name, work that a test starts and does not await. */
const UNAWAITED = {
  'one statement': pool => pool.query(INSERT),
  'a chain': async pool => {
    for (const sql of ['TABLE notes', 'TABLE jobs', 'TABLE notes', INSERT, INSERT]) await pool.query(sql)
  },
  'a transaction': pool => inTransaction(pool, 'TABLE jobs', INSERT),
  'a burst of 30': pool => Promise.all(Array.from({ length: 30 }, () => pool.query(INSERT))),
  'a write that must first connect': pool => queryAt(pool.options, INSERT),
}

function poolOf(t, db) {
  const pool = new pg.Pool(db.config).on('error', () => {})
  t.teardown(() => pool.end())
  return pool
}

/** Three loops that never pause. Returns a function that stops them, and gives the errors that they met. */
function poll(pool) {
  const errors = []
  let running = true
  const loops = Array.from({ length: 3 }, async () => {
    while (running)
      await inTransaction(pool, 'SELECT pg_sleep(0.005), count(*) FROM jobs').catch(error =>
        errors.push(error),
      )
  })
  return async () => {
    running = false
    await Promise.all(loops)
    return errors
  }
}

for (const polling of [false, true]) {
  t.test(`the next test starts clean${polling ? ', beside pollers that never pause' : ''}`, async t => {
    const supervisor = supervise(t, { schema, leaks: 'ignore' })
    const db = await supervisor.acquire()
    const pool = poolOf(t, db)
    const stop = polling && poll(poolOf(t, db))
    for (const [name, start] of Object.entries(UNAWAITED)) {
      const seen = []
      for (let round = 0; round < (polling ? 4 : ROUNDS); round++) {
        const work = start(pool)
        await db.reset()
        await work
        seen.push(await count(pool, 'notes'))
      }
      t.strictSame([...new Set(seen)], [0], `after ${name}`)
    }
    if (stop) t.strictSame(await stop(), [], 'and no poller is cut off')
    t.strictSame(replacements(supervisor), [])
  })
}

t.test("a checkpoint holds its own hook's late write, and not the last test's", async t => {
  const db = await supervise(t, { schema, leaks: 'ignore' }).acquire()
  const pool = poolOf(t, db)
  for (let round = 0; round < 5; round++) {
    const lastTests = UNAWAITED['a chain'](pool)
    await db.reset()
    const hooks = inTransaction(pool, 'TABLE notes', 'INSERT INTO jobs VALUES (1)')
    const checkpoint = await db.checkpoint()
    await Promise.all([lastTests, hooks])
    await db.reset()
    t.strictSame([await count(pool, 'notes'), await count(pool, 'jobs')], [0, 1])
    await checkpoint.release()
  }
})

const WITH_CLIENT = `
  const supervisor = new Supervisor({ migrator: migratorOf('${schema}'), leaks: 'ignore' })
  const db = await supervisor.acquire({ name: 'sends mail', onEnd() {}, failed: () => false })
  const pool = new (require('pg').Pool)({ ...db.config, allowExitOnIdle: true }).on('error', () => {})`

t.test(
  'a run is told once of a late write, with its test and statement, and a quiet one of nothing',
  async t => {
    const run = body =>
      script(`${WITH_CLIENT}; for (let round = 0; round < 5; round++) { ${body}; await db.reset() }`)
    const { complaints } = await run(`pool.query('INSERT INTO notes (body) SELECT pg_sleep(0.05)')`)
    t.match(
      complaints,
      /^pgtest: the test "sends mail".* ended before one of its writes did:\n +INSERT INTO notes/,
    )
    t.equal(complaints.match(/pgtest:/g).length, 1)
    t.equal((await run(`await pool.query("${INSERT}"); pool.query('SELECT pg_sleep(0.01)')`)).complaints, '')
  },
)

t.test('with the gateway off, pollers bring the advice to turn it on', async t => {
  const { complaints } = await script(
    `${WITH_CLIENT}
    const poll = async () => { for (;;) await pool.query('SELECT pg_sleep(0.005) FROM (SELECT count(*) FROM jobs) j').catch(() => {}) }
    poll(), poll(), poll()
    for (let round = 0; round < 3; round++) { await sleep(100); await db.reset() }
    await sleep(20)
    process.exit()`,
    { env: { PGTEST_GATEWAY: 'off' } },
  )
  t.equal(complaints.match(/Turn the gateway on/g)?.length, 1)
})

t.test(
  'two new clients that race to create a schema behave as new connections do, in every lease',
  async t => {
    const supervisor = supervise(t, { schema })
    for (let lease = 0; lease < 4; lease++) {
      await supervisor.withDatabase(async db => {
        const clients = await Promise.all([clientAt(db.url), clientAt(db.url)])
        await Promise.all(clients.map(client => client.query("SELECT to_regclass('app.v')")))
        const create =
          'BEGIN; SELECT pg_advisory_xact_lock(1); CREATE SCHEMA IF NOT EXISTS app; SELECT pg_sleep(0.05); COMMIT'
        const results = await Promise.allSettled(clients.map(client => client.query(create)))
        t.strictSame(
          results.map(({ reason }) => reason?.message),
          [undefined, undefined],
        )
        await Promise.all(clients.map(client => client.end()))
      })
    }
  },
)

t.test('warmBackends: false gives each new client a new server process', async t => {
  for (const [warmBackends, distinct] of [
    [true, 1],
    [false, 3],
  ]) {
    const supervisor = supervise(t, { schema: `${schema} -- ${warmBackends}`, warmBackends })
    const pids = new Set()
    for (let lease = 0; lease < 3; lease++)
      pids.add(await supervisor.withDatabase(db => value(db, 'SELECT pg_backend_pid()')))
    t.equal(pids.size, distinct)
  }
})

t.test('what a replication connection wrote is reset, and a subscriber is named', async t => {
  const server = await startPrivateServer({ wal_level: 'logical' })
  t.teardown(server.remove)
  for (const gateway of [true, false]) {
    const supervisor = supervise(t, { schema, connection: server.url, gateway, leaks: 'ignore' })
    const db = await supervisor.acquire()
    const replication = { ...db.config, replication: 'database', application_name: 'listener' }
    await queryAt(replication, INSERT)
    await db.reset()
    t.equal(await count(db, 'notes'), 0, `with the gateway ${gateway ? 'on' : 'off'}`)

    const subscriber = (await clientAt(replication)).on('error', () => {})
    await subscriber.query('CREATE_REPLICATION_SLOT changes TEMPORARY LOGICAL pgoutput')
    await t.rejects(db.checkpoint(), { message: /A subscriber .*"listener".*Subscribe in the test/ })
    await subscriber.end()
    await supervisor.close()
  }
})

t.test("a login trigger's rows are only those of the test's own logins", async t => {
  const version = await supervise(t).withDatabase(db => value(db, 'SHOW server_version_num'))
  if (version < 170_000) return t.pass('there are no login triggers', { skip: true })
  const supervisor = supervise(t, {
    schema: `CREATE TABLE logins (pid int);
      CREATE FUNCTION note() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.logins VALUES (pg_backend_pid()); END';
      CREATE EVENT TRIGGER noting ON login EXECUTE FUNCTION note()`,
  })
  for (let lease = 0; lease < 3; lease++) {
    await supervisor.withDatabase(async db => {
      await sleep(100)
      const client = await clientAt(db.url)
      t.equal(await count(client, 'logins'), 1)
      await client.query('ALTER TABLE logins ADD extra int')
      await db.reset()
      t.equal(await count(client, 'logins'), 0, 'and a move to a new clone is no login')
      await client.end()
    })
  }
})

t.test('a rolled-back INSERT, TRUNCATE and DROP leave no dead page', async t => {
  const db = await supervise(t, { schema }).acquire()
  await db.query(`BEGIN; ${INSERT}; TRUNCATE notes; DROP TABLE notes; ROLLBACK`)
  await db.reset()
  t.equal(await value(db, "SELECT pg_relation_size('notes')::int"), 0)
})

t.test(
  "with the gateway off, a killed process's database is dropped, since its child may live on",
  async t => {
    const here = project(t)
    here.env.PGTEST_GATEWAY = 'off'
    const acquire = `const db = await new Supervisor().acquire(); console.log(db.url)`
    const holder = script(`await new Supervisor().ready(); console.log('up'); await forever()`, here)
    await holder.printed(/up/)
    const { stdout: url } = await script(`${acquire}; process.kill(process.pid, 'SIGKILL')`, here)
    await eventually(() =>
      queryAt(url.trim(), 'SELECT').then(
        () => false,
        ({ code }) => code === '3D000',
      ),
    )
    t.not((await script(acquire, here)).stdout, url)
    holder.child.kill()
  },
)

t.test('an uncaught exception in the keeper fails a waiting request with SERVER_LOST', async t => {
  const here = project(t, { 'fault.cjs': `process.on('SIGUSR2', () => { throw new Error('a fault') })` })
  // The keeper is started with Node's own path, so a wrapper gives it the fault.
  const wrapper = `#!/bin/sh\nexec '${process.execPath}' --require '${here.cwd}/fault.cjs' "$@"\n`
  const waiting = script(
    `fs.writeFileSync('node', ${JSON.stringify(wrapper)}, { mode: 0o755 })
    process.execPath = process.cwd() + '/node'
    const migrate = () => (console.log('migrating'), forever())
    await new Supervisor({ migrator: { hash: () => 'a', migrate } }).ready().catch(error => console.log(error.code, error.message))
    process.exit()`,
    here,
  )
  // A request may be tried once more with another keeper.
  for (const times of [1, 2]) {
    const [said] = await waiting.printed(new RegExp(`(migrating\\n){${times}}|[A-Z_]{4}`))
    if (!said.startsWith('migrating')) break
    const [keeper] = keepersIn(here.cwd)
    process.kill(keeper, 'SIGUSR2')
    await eventually(() => !isRunning(keeper))
  }
  t.match((await waiting).stdout, /^SERVER_LOST/m)
})

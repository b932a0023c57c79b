import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, folderWith, pgtest, script, scriptArgs } from '../support/processes.mjs'
import { clientAt, queryAt } from '../support/sql.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const env = { PGTEST_URL: server.url }
const SUPERVISOR = "const supervisor = new Supervisor({ migrator: migratorOf('CREATE TABLE a (n int)') })"
const ONE_TEST = `${SUPERVISOR}
  await supervisor.withDatabase(async db => {
    console.log(db.name, (await db.query('TABLE a')).rowCount)
    await db.query('INSERT INTO a VALUES (1)')
  })`
const HOLD_TWO = `${SUPERVISOR}
  const [db, idle] = [await supervisor.acquire(), await supervisor.acquire()]
  await db.query('INSERT INTO a VALUES (1)')
  await idle.release()
  console.log('holding', db.name)`

const nothingLeft = () => eventually(async () => (await server.databases()).length === 0)
const blockedAt = pattern =>
  eventually(
    async () =>
      (
        await server.query("SELECT FROM pg_stat_activity WHERE query ~ $1 AND wait_event_type = 'Lock'", [
          pattern,
        ])
      ).length > 0,
  )

t.test('a lone process drops its databases before it exits, by itself and in silence', async t => {
  t.match(await script(HOLD_TWO, { env }), { status: 0, stderr: /^$/ })
  t.same(await server.databases(), [])
})

t.test('however a process ends, its status is its own and nothing is left', async t => {
  const endings = {
    'process.exit(3)': { status: 3 },
    'process.exitCode = 1': { status: 1 },
    "throw new Error('uncaught')": { status: 1 },
    "process.kill(process.pid, 'SIGINT'); await forever()": { signal: 'SIGINT' },
    "process.kill(process.pid, 'SIGTERM'); await forever()": { signal: 'SIGTERM' },
    "process.kill(process.pid, 'SIGKILL'); await forever()": { signal: 'SIGKILL' },
  }
  for (const [ending, expected] of Object.entries(endings)) {
    t.match(await script(`${HOLD_TWO}; ${ending}`, { env }), { ...expected, stdout: /holding/ }, ending)
    await nothingLeft()
  }
})

t.test('after SIGKILL at any step, the next process of the run is clean, and nothing remains', async t => {
  const holder = pgtest(
    ['run', '--', process.execPath, ...scriptArgs('console.log(process.env.PGTEST_RUN_ID); await forever()')],
    { env },
  )
  t.teardown(() => holder.child.kill('SIGTERM'))
  const [runId] = await holder.printed(/[\w-]+/)
  const inRun = { env: { ...env, PGTEST_RUN_ID: runId } }
  await script(ONE_TEST, inRun)

  /** Kills a process while a lock that we hold keeps it at a statement. */
  const killAt = async (statement, lock, body) => {
    const victim = script(body, inRun)
    const [, name] = await victim.printed(/ready ?(\w*)/)
    const blocker = await clientAt(server.url)
    await blocker.query(`BEGIN; ${await lock(name)}`)
    victim.child.stdin.write('go')
    await blockedAt(statement)
    victim.child.kill('SIGKILL')
    await victim
    await blocker.end()
  }
  const pause = name => `console.log('ready', ${name}); await require('events').once(process.stdin, 'data')`
  const dirty = `${SUPERVISOR}; const db = await supervisor.acquire(); await db.query('INSERT INTO a VALUES (1)')`
  const steps = {
    create: () =>
      killAt(
        'CREATE DATABASE',
        () => 'LOCK pg_database IN SHARE MODE',
        `${SUPERVISOR}; await supervisor.ready(); ${pause("''")}; await Promise.all([1, 2, 3].map(() => supervisor.acquire()))`,
      ),
    migrate: () =>
      script(
        `await new Supervisor({ migrator: { hash: () => 'x', migrate: () => process.kill(process.pid, 'SIGKILL') } }).ready()`,
        inRun,
      ),
    test: () => script(`${dirty}; process.kill(process.pid, 'SIGKILL')`, inRun),
    reset: () => script(`${dirty}; await db.release(); process.kill(process.pid, 'SIGKILL')`, inRun),
    drop: () =>
      killAt(
        'DROP DATABASE',
        name => `COMMENT ON DATABASE ${name} IS NULL`,
        `${dirty}; ${pause('db.name')}; await db.release({ failed: true })`,
      ),
  }
  for (const [step, kill] of Object.entries(steps)) {
    await kill()
    t.match(await script(ONE_TEST, inRun), { status: 0, stdout: / 0\n$/ }, step)
    const onlyPooled = async () => {
      const listed = JSON.parse((await pgtest(['list', '--json'], { env })).stdout)
      const pooled = listed.filter(({ state }) => state === 'pooled').map(({ name }) => name)
      const others = listed.filter(({ state }) => state !== 'pooled' && state !== 'template')
      return others.length === 0 && String(await server.databases()) === String(pooled)
    }
    await t.resolves(eventually(onlyPooled), `${step}: nothing else is left`)
  }
  holder.child.kill('SIGTERM')
  t.match(await holder, { signal: 'SIGTERM' })
  t.same(await server.databases(), [])
})

t.test("a sweep leaves a live run's databases, look-alikes and the URL's own database alone", async t => {
  await server.query('CREATE DATABASE app_dev')
  await queryAt(server.urlFor('postgres', 'app_dev'), 'CREATE TABLE precious AS SELECT 1')
  const live = script(`${HOLD_TWO}; await forever()`, { env })
  const [, leased] = await live.printed(/holding (\w+)/)
  const [{ comment }] = await server.query(
    'SELECT shobj_description(oid, $2) AS comment FROM pg_database WHERE datname = $1',
    [leased, 'pg_database'],
  )
  const lookAlikes = {
    pgtest_mine: null,
    pgtest_copy: comment,
    pgtest_future: '{"pgtest":2,"name":"pgtest_future","kind":"leased"}',
    unprefixed: '{"pgtest":1,"name":"unprefixed","kind":"leased"}',
  }
  for (const [name, text] of Object.entries(lookAlikes)) {
    await server.query(`CREATE DATABASE ${name} ALLOW_CONNECTIONS false`)
    if (text) await server.query(`COMMENT ON DATABASE ${name} IS '${text}'`)
  }
  const everything = () => server.query('SELECT datname FROM pg_database ORDER BY 1')
  const before = await everything()

  // From another database, where the live run's advisory locks do not apply.
  const elsewhere = { env: { PGTEST_URL: server.urlFor('postgres', 'app_dev') } }
  t.match(await script(ONE_TEST, elsewhere), { status: 0 })
  t.match(await pgtest(['clean'], elsewhere), { status: 0, stdout: 'Nothing to drop.' })
  t.same(await everything(), before)
  t.equal((await queryAt(elsewhere.env.PGTEST_URL, 'TABLE precious')).length, 1)

  live.child.kill('SIGKILL')
  for (const name of Object.keys(lookAlikes)) await server.query(`DROP DATABASE ${name}`)
  await nothingLeft()
})

t.test('a database whose drop was interrupted is never leased, and is swept', async t => {
  const [{ template }] = await server.query(
    "SELECT min(datname) AS template FROM pg_database WHERE datname ~ '^pgtest_template'",
  )
  await server.query('UPDATE pg_database SET datconnlimit = -2 WHERE datname = $1', [template])
  t.match((await pgtest(['list'], { env })).stdout, new RegExp(`${template} +orphaned`))
  t.match(await script(ONE_TEST, { env }), { status: 0, stdout: / 0\n$/ })
  t.same(await server.query('SELECT FROM pg_database WHERE datconnlimit = -2'), [])
})

t.test('a template goes after 14 days without use, and a kept database never', async t => {
  await script(
    `await new Supervisor({ migrator: migratorOf('SELECT 15') }).ready()
    const db = await new Supervisor({ migrator: migratorOf('SELECT 14') }).acquire(); db.keep()`,
    { env },
  )
  const age = async days => {
    for (const { datname, text } of await server.query(
      "SELECT datname, shobj_description(oid, 'pg_database') AS text FROM pg_database WHERE datname ~ '^pgtest_'",
    )) {
      const aged = JSON.stringify({ ...JSON.parse(text), at: Date.now() - days * 86_400_000 })
      await server.query(`COMMENT ON DATABASE ${datname} IS '${aged}'`)
    }
    await script(ONE_TEST, { env })
    return JSON.parse((await pgtest(['list', '--json'], { env })).stdout).map(({ state }) => state)
  }
  t.same(await age(13), ['kept', 'template', 'template', 'template'])
  t.same(
    await age(15),
    ['kept', 'template', 'template'],
    "the kept database's template stays, for pgtest diff",
  )
  await pgtest(['clean', '--kept'], { env })
})

t.test('under pgtest run, eight processes share a pool and a default server without running out', async t => {
  const folder = folderWith(t)
  const worker = `
    const log = ${JSON.stringify(join(folder, 'migrations'))}
    const migrate = target => { fs.appendFileSync(log, 'x'); return target.query('CREATE TABLE a (pid int)') }
    const supervisor = new Supervisor({ migrator: { hash: () => 'eight', migrate } })
    await Promise.all(Array.from({ length: 12 }, () => supervisor.withDatabase(async db => {
      await db.query('INSERT INTO a VALUES ($1)', [process.pid])
      const { rows } = await db.query('SELECT pid FROM a, pg_sleep(0.05)')
      console.log(db.name, rows.length === 1 && rows[0].pid === process.pid)
    })))`
  const runner = `
    const start = () => require('events').once(require('child_process').spawn(process.execPath, ${JSON.stringify(scriptArgs(worker))}, { stdio: 'inherit' }), 'exit')
    await Promise.all(Array.from({ length: 8 }, start))
    console.log('then')
    await start()`
  const { status, stdout } = await pgtest(['run', '--', process.execPath, ...scriptArgs(runner)], { env })
  const [first, last] = stdout.split('then\n').map(part => part.trim().split('\n'))
  t.same([status, first.length, last.length], [0, 96, 12])
  t.notMatch(stdout, 'false')
  t.same(
    last.filter(line => !first.includes(line)),
    [],
    'the last process creates no database',
  )
  t.equal(fs.readFileSync(join(folder, 'migrations'), 'utf8'), 'x')
  t.notMatch(fs.readFileSync(join(server.folder, 'log'), 'utf8'), 'too many clients')
  t.same(await server.databases(), [])
})

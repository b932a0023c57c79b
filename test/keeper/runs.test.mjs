import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { attachDatabase } from '../../dist/index.js'
import { startPrivateServer } from '../support/private-server.mjs'
import { eventually, keepersIn, pgtest, project, script, scriptArgs } from '../support/processes.mjs'
import { count, queryAt } from '../support/sql.mjs'
import { supervise } from '../support/supervise.mjs'

const server = await startPrivateServer()
t.teardown(server.remove)
const schema = "CREATE TABLE a (n int); CREATE TABLE seed AS SELECT 'first' AS word"
const SUPERVISOR = `const supervisor = new Supervisor({ migrator: migratorOf("${schema}"), max: 1 })`

/** A script that runs these files one after another, forked as Jest, Vitest and Playwright fork theirs. */
const runner = (
  ...files
) => `for (const args of ${JSON.stringify(files.map(file => scriptArgs(`process.channel.unref(); ${file}`)))}) {
  await require('events').once(require('child_process').spawn(process.execPath, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] }), 'exit')
}`

function onOwnServer(t, env) {
  const here = project(t)
  return { ...here, env: { ...here.env, PGTEST_URL: server.url, ...env } }
}

t.test(
  "on a server of your own, a runner's files share one database and backend, though each is killed",
  async t => {
    const here = onOwnServer(t)
    const file = `${SUPERVISOR}
    await supervisor.withDatabase(async db => {
      const { rows } = await db.query('SELECT word, pg_backend_pid() AS pid FROM seed')
      console.log(db.name, rows[0].pid, rows[0].word)
      await db.query("UPDATE seed SET word = 'edited'")
    })
    process.kill(process.pid, 'SIGKILL')`
    const { stdout } = await script(runner(file, file, file), here)
    t.match(stdout, /^(pgtest_\w+ \d+ first\n)\1\1$/)
    await eventually(async () => (await server.databases()).length + keepersIn(here.cwd).length === 0)
  },
)

t.test("a dead process's lease is dropped with its checkpoints, while the run goes on", async t => {
  const dying = `${SUPERVISOR}; const db = await supervisor.acquire()
    await db.query('ALTER TABLE a ADD m int; INSERT INTO a VALUES (1)'); await db.checkpoint()
    process.kill(process.pid, 'SIGKILL')`
  const run = script(`${runner(dying)}; console.log('died'); await forever()`, onOwnServer(t))
  await run.printed(/died/)
  await t.resolves(eventually(async () => (await server.databases()).length === 0))
  run.child.kill()
})

const DDL_FILE = `${SUPERVISOR}
  const db = await supervisor.acquire()
  for (const name of ['drops a column', 'only reads']) {
    db.lease.running = { test: name }
    await db.query(name === 'only reads' ? 'TABLE a' : 'ALTER TABLE a DROP n')
    await db.reset()
  }
  await db.release()
  process.kill(process.pid, 'SIGKILL')`

t.test('pgtest run prints one report for all its processes, and pgtest report prints it again', async t => {
  const here = onOwnServer(t, { PGTEST_REPORT: '1' })
  t.match(await pgtest(['report'], here), { status: 1, stderr: /no run of the project/ })
  const { stderr } = await pgtest(
    ['run', '--', process.execPath, ...scriptArgs(runner(DDL_FILE, DDL_FILE))],
    here,
  )
  t.match(
    stderr,
    /^pgtest: Report of the run.*waits for a lease +2 .*2 replaced by a new clone because the schema changed\. .*\n {2}2 times in drops a column: ALTER TABLE a DROP n\n/s,
  )
  t.equal(`pgtest: ${(await pgtest(['report'], here)).stdout}`, stderr)
  t.match(JSON.parse((await pgtest(['report', '--json'], here)).stdout), {
    version: 1,
    stats: { waiting: { count: 2 } },
    clones: [{ test: 'drops a column', count: 2 }],
  })
})

t.test(
  'without the wrapper, PGTEST_REPORT names the command once, and the report is of the last run alone',
  async t => {
    const here = onOwnServer(t, { PGTEST_REPORT: '1' })
    await script(runner(DDL_FILE), here)
    const { stderr } = await script(runner(DDL_FILE, DDL_FILE, DDL_FILE), here)
    t.match(stderr, /^[^\n]*npx pgtest-supervisor report\n$/)
    t.match((await pgtest(['report'], here)).stdout, /3 times in drops a column/)
  },
)

t.test(
  'a test that waits for 2 s says who holds the databases, by name or by the place of the call',
  async t => {
    const { cwd } = project(t, {
      'holds.cjs': `module.exports = async supervisor => [
      await supervisor.acquire(),
      await supervisor.acquire({ name: 'the greedy one', onEnd() {}, failed: () => false })]`,
    })
    const waiting = script(
      `const supervisor = new Supervisor({ max: 2, connection: '${server.url}' })
    const [db] = await require('./holds.cjs')(supervisor)
    const log = text => { console.log(text); db.release() }
    await supervisor.acquire({ name: 'patient', onEnd() {}, failed: () => false, log })`,
      { cwd },
    )
    t.match(await waiting, {
      status: 0,
      stdout:
        /patient has waited 2 s.*\n {2}pgtest_\w+: the acquire at holds.cjs:2\n {2}pgtest_\w+: the greedy one\n$/,
    })
  },
)

t.test(
  'another process attaches to a lease, and its checkpoints go with it; a second at once is told',
  async t => {
    const db = await supervise(t, { schema }).acquire()
    const guest = script(
      `const db = await pgtest.attachDatabase()
    await db.query('INSERT INTO a VALUES (1)')
    await db.checkpoint()
    await db.query('INSERT INTO a VALUES (2)')
    await db.reset()
    console.log(db.url === process.env.DATABASE_URL, (await db.query('TABLE a')).rowCount)
    await forever()`,
      { env: db.env },
    )
    await guest.printed(/true 1/)
    await t.rejects(attachDatabase(db.url), {
      code: 'INVALID_CONFIG',
      message: `Process ${guest.child.pid} is already attached`,
    })
    guest.child.kill('SIGKILL')
    await guest
    const attached = await eventually(() => attachDatabase(db.directUrl).catch(() => sleep(0)))
    t.equal(await count(attached, 'a'), 0)
    await attached.release()
    t.equal(await count(db, 'seed'), 1, 'its release only detaches')
    await t.rejects(
      attachDatabase(db.url.replace('pgtest-', 'wrong-')),
      /no process of this run holds a lease/,
    )
    await t.rejects(attachDatabase('nonsense'), /needs a lease's URL/)
  },
)

t.test('a database that an attached process keeps is kept, however its lease ends', async t => {
  const db = await supervise(t, { schema }).acquire({ onEnd() {}, failed: () => false, log() {} })
  const attached = await attachDatabase(db.url)
  await attached.query('INSERT INTO a VALUES (1)')
  await attached.keep()
  await attached.release()
  await db.release()
  t.same(await queryAt(db.url, 'SELECT count(*)::int FROM a'), [{ count: 1 }])
  await queryAt({ ...db.config, database: 'postgres' }, `DROP DATABASE ${db.name} WITH (FORCE)`)
})

t.test(
  'importing the package and leasing a database load neither pg nor anything that only a few need',
  async t => {
    await supervise(t, { schema }).ready()
    const { stdout } = await script(
      `await new Supervisor({ migrator: migratorOf("-- runs.test.mjs\\n${schema}") }).withDatabase(db => db.url)
    console.log(Object.keys(require.cache).filter(file => file.includes('node_modules')))`,
    )
    t.equal(stdout, '[]\n')
  },
)

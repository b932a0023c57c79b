// A test that fails because of a reset says why, and the report accounts for our time.
import fs from 'node:fs'
import t from 'tap'
import { eventually, filesIn, pgtest, project, script } from '../support/processes.mjs'

/** Runs tests in turn on one lease, as a runner's entry point does. A test is its name, its statements and its verdict. */
const suite = (tests, options = '') => `
  const { ResetSchedule } = require(${JSON.stringify(new URL('../../dist/runners/reset-schedule.js', import.meta.url).pathname)})
  const migrator = migratorOf('CREATE TABLE users (id serial, name text); CREATE TABLE tags (name text)')
  const db = await new Supervisor({ migrator, ${options} }).acquire()
  const schedule = Object.assign(new ResetSchedule(db.lease), { retain: 'nothing' })
  for (const [name, sql, failed] of ${JSON.stringify(tests)}) {
    await schedule.startTest([{ kind: 'file', id: 1 }, { kind: 'test', id: name }], name, 'users.test.js')
    await db.query(sql).catch(() => {})
    await schedule.end(name, { failed })
  }`

t.test('failures', async t => {
  const here = project(t)
  const report = async (...flags) => (await pgtest(['report', ...flags], here)).stdout
  const SIGN_UP = "INSERT INTO users (name) VALUES ('Ann')"

  await t.test('a green run prints nothing, even where a test expected an error', async t => {
    const tests = [
      ['makes', 'CREATE TABLE sessions ()'],
      ['expects an error', 'TABLE sessions'],
    ]
    t.equal((await script(suite(tests), here)).complaints, '')
  })

  await t.test('a note names the test whose reset dropped a missing object, and only then', async t => {
    const tests = [
      ['logs in', 'CREATE TABLE sessions (); CREATE FUNCTION touch() RETURNS int RETURN 1'],
      ['logs out', 'DELETE FROM public.sessions', true],
      ['touches', 'SELECT touch()', true],
      ['has a typo', 'TABLE sesions', true],
    ]
    const lines = (await script(suite(tests), here)).complaints.match(/^pgtest: .*/gm)
    t.match(lines, [
      /in "logs out", relation "public.sessions" does not exist because the test "logs in" created it/,
      /a test has failed: set keepFailed .* npx pgtest-supervisor report$/,
      /in "touches", function touch\(\) does not exist because the test "logs in"/,
    ])
    t.equal(lines.length, 3)
    t.match(
      await report(),
      /logs out\n +relation "public.sessions" does not exist because the test "logs in" .*has a typo\n +If a library/s,
      'the report says the same',
    )
  })

  await t.test('the report gives the likely causes, and the line that mends each', async t => {
    const tests = [
      ['signs up', SIGN_UP],
      ['lists users', 'SELECT name FROM users', true],
      ['lists tags', 'TABLE tags', true],
      ['signs up again', SIGN_UP, true],
    ]
    await script(suite(tests), here)
    t.match(
      await report(),
      `Failed in users.test.js:
  lists users
    read public.users, whose rows were undone after: "signs up"
  lists tags
  signs up again
    got ids that earlier tests had had, in public.users
  If these tests need the rows of earlier ones, give this file retain: 'all'`,
    )
    t.match(await report(), "restore({ sequences: 'continue' })")
    await script(suite(tests, "reset: pgtest.restore({ sequences: 'continue' })"), here)
    t.notMatch(await report(), /got ids|sequences/)
  })

  await t.test("a clone is blamed on the user's statement or table, never on a catalog", async t => {
    const tests = [
      ['alters', 'ALTER TABLE users ADD age int'],
      ['hides it', "DO 'BEGIN ALTER TABLE tags ADD n int; END'"],
      ['drops', 'DROP TABLE tags'],
    ]
    await script(suite(tests), here)
    t.match(
      await report(),
      /alters: ALTER TABLE users ADD age int\n.*hides it: public.tags\n.*drops: public.tags/,
    )
    t.notMatch(await report('--json'), /pg_/)
  })

  await t.test('every cost has a line, and the total covers them', async t => {
    await script(
      `const migrator = migratorOf('CREATE TABLE a (n int); SELECT pg_sleep(0.5)')
      const db = await new Supervisor({ migrator }).acquire({ name: 'fills a', onEnd() {}, failed: () => false })
      await db.query('CREATE TABLE b ()')
      await db.checkpoint()
      await db.query('INSERT INTO a VALUES (1)')
      await db.reset()`,
      here,
    )
    const { stats, costs, totalMs, startedAt, endedAt } = JSON.parse(await report('--json'))
    const parts = [costs.server, stats.templatesBuilt, stats.databasesCreated, costs.checkpoint]
    t.ok(stats.templatesBuilt.ms >= 500 && parts.every(({ count }) => count === 1))
    t.ok(totalMs >= parts.reduce((sum, { ms }) => sum + ms, -5) && totalMs <= endedAt - startedAt + 5)
    t.match(
      await report(),
      /checkpoints +1 .*total, with overlaps counted once +\d+ +\d+% of the run.*ms +fills a: public\.a/s,
    )
  })

  await t.test('a stored report of version 1 opens', async t => {
    const [file] = filesIn(here.cwd, /reports\/.*\.json$/)
    const { run, startedAt, endedAt, stats, scans, clones } = JSON.parse(fs.readFileSync(file))
    fs.writeFileSync(file, JSON.stringify({ version: 1, run, startedAt, endedAt, stats, scans, clones }))
    t.match(await report(), /templates built +1/)
    t.notMatch(await report(), /total,/)
  })
})

t.test('list, query, diff and inspect reach a paused test, which then goes on', async t => {
  const here = project(t)
  const paused = script(
    `${suite([['comes first', 'SELECT']])}
    await schedule.startTest([{ kind: 'file', id: 1 }, { kind: 'test', id: 2 }], 'is paused')
    await db.query("INSERT INTO users (name) VALUES ('Ann')")
    console.log(db.name)
    process.kill(process.pid, 'SIGSTOP')
    await schedule.end(2, { failed: false })
    console.log((await db.query('TABLE users')).rowCount, 'rows')`,
    here,
  )
  const [name] = await paused.printed(/pgtest_\w+/)
  const said = async (...args) => (await pgtest(args, here)).stdout
  await eventually(async () => new RegExp(`${name} +leased .* is paused`).test(await said('list')))
  t.match(await said('query', name, 'SELECT name FROM users'), 'Ann')
  t.match(await said('diff'), /held by "is paused".*users: 1 added/s)
  const inspecting = pgtest(['inspect'], here)
  await inspecting.printed(new RegExp(`is paused.*\\n +psql .*${name}`))
  inspecting.child.kill('SIGINT')
  paused.child.kill('SIGCONT')
  t.match(await paused, { status: 0, stdout: /\n0 rows/, complaints: /^$/ })
  t.notMatch(await said('report'), /replaced/)
})

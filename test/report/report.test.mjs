// A test that fails because of a reset says why, and the report accounts for our time.
import fs from 'node:fs'
import { createRequire } from 'node:module'
import t from 'tap'
import { eventually, filesIn, pgtest, project, script } from '../support/processes.mjs'

const { resolve } = createRequire(import.meta.url)
const built = file => JSON.stringify(resolve(`../../dist/${file}`))
const PG = JSON.stringify(resolve('pg'))

/** Runs tests in turn on one lease, as a runner's entry point does. A test is its name, its statements and its verdict. */
const suite = (tests, options = '', thenInEach = '') => `
  const { ResetSchedule } = require(${built('test-process/runners/reset-schedule.js')})
  const migrator = migratorOf('CREATE TABLE users (id serial, name text); CREATE TABLE tags (name text)')
  const db = await new Supervisor({ migrator, ${options} }).acquire()
  const schedule = Object.assign(new ResetSchedule(db.lease), { retain: 'nothing' })
  for (const [name, sql, failed] of ${JSON.stringify(tests)}) {
    await schedule.startTest([{ kind: 'file', id: 1 }, { kind: 'test', id: name }], name, 'users.test.js')
    await db.query(sql).catch(() => {})
    ${thenInEach}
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
      /logs out\n +relation "public.sessions" does not exist because the test "logs in" .*has a typo\n.*last error: relation "sesions".*\n +If a library/s,
      'the report says the same',
    )
  })

  await t.test('a test that failed on a missing column is not said to need earlier rows', async t => {
    await script(
      suite([
        ['signs up', SIGN_UP],
        ['lists users', 'SELECT nmae FROM users', true],
      ]),
      here,
    )
    t.match(await report(), 'last error: column "nmae" does not exist')
    t.notMatch(await report(), /retain|undone after/)
  })

  await t.test(
    'the report gives the likeliest cause in a file, and only the line that mends that',
    async t => {
      const tests = [
        ['signs up', SIGN_UP],
        ['signs up again', `SELECT FROM users; ${SIGN_UP}`, true],
        ['lists tags', 'TABLE tags', true],
      ]
      await script(suite([...tests, ['lists users', 'SELECT name FROM users', true]]), here)
      t.match(
        await report(),
        `3 tests failed.

Failed in users.test.js:
  signs up again
  lists tags
  lists users
    read public.users, whose rows were undone after: "signs up", "signs up again"
  If these tests need the rows of earlier ones, give this file retain: 'all'`,
      )
      t.notMatch(await report(), /got ids|sequences/)
      await script(suite(tests), here)
      t.match(
        await report(),
        /got ids that earlier tests had had, in public.users\n.*\n.*sequences: 'continue'/,
      )
      t.notMatch(await report(), /retain/)
      await script(suite(tests, "reset: pgtest.restore({ sequences: 'continue' })"), here)
      t.notMatch(await report(), /got ids|sequences/)
    },
  )

  await t.test("the report has each failed test's last error from the server", async t => {
    const tests = [
      ['expects an error', 'SELECT 1 / 0'],
      ['answers 500', 'INSERT INTO users (id) VALUES (NULL)', true],
      ['fails by itself', 'SELECT', true],
    ]
    await script(suite(tests), here)
    t.match(
      await report(),
      /answers 500\n +the server's last error: null value in column "id" .*\n +in: INSERT INTO users .*\n +fails by itself\n +No reset/,
    )
  })

  await t.test('and a refusal of ours, even one that the test swallowed', async t => {
    await script(
      `const { GlobalLease } = require(${built('test-process/runners/global-lease.js')})
      const lease = await GlobalLease.of(new Supervisor(), { otherDatabases: 'refuse' })
      await lease.beforeTest([{ kind: 'test', id: 1 }], 'strays', 'users.test.js')
      const client = new (require(${PG}).Client)({ database: 'elsewhere' }).on('error', () => {})
      await client.connect().catch(() => {})
      await lease.afterTest(1, { failed: false }).catch(() => {})`,
      here,
    )
    t.match(
      await report(),
      /strays\n +was refused a connection to "elsewhere" on .*\n +That database is on the tests' server/,
    )
  })

  await t.test(
    'a poller that dies of a dropped table is explained, and so is the death of its process',
    async t => {
      const polling =
        ending => `${suite([['starts a queue', 'CREATE TABLE jobs ()']], '', "await db.query('TABLE jobs')")}
      await schedule.startTest([{ kind: 'file', id: 1 }, { kind: 'test', id: 2 }], 'goes on', 'users.test.js')
      ${ending}`
      const cause = 'relation "jobs" does not exist because the test "starts a queue" created it'
      const quiet = await script(
        polling("await db.query('TABLE jobs').catch(() => {}); await schedule.end(2)"),
        here,
      )
      t.match(quiet, { status: 0, complaints: cause })
      t.match(await report(), `(a hook, or background work)\n    ${cause}`)
      t.match(await script(polling("await db.query('TABLE jobs')"), here), { status: 1, complaints: cause })
      await eventually(async () => (await report()).includes(cause))

      const mending =
        "await db.query('TABLE jobs').catch(() => db.query('CREATE TABLE jobs ()')); await schedule.end(2)"
      t.equal((await script(polling(mending), here)).complaints, '', 'but not one that creates it again')
    },
  )

  await t.test(
    "a hook that misses an earlier block's schema is explained, as is that block's checkpoint",
    async t => {
      for (const more of ['', 'ALTER TABLE tags ADD n int']) {
        const { complaints } = await script(
          `${suite([])}
        schedule.retain = 'beforeAll'
        const [file, first, second] = ['file', 'block', 'block'].map((kind, id) => ({ kind, id }))
        await schedule.start([file, first])
        await db.query('CREATE TABLE framework (); ${more}')
        await schedule.startTest([file, first, { kind: 'test', id: 'a' }], 'passes', 'users.test.js')
        await schedule.end('a')
        await schedule.end(first.id)
        await schedule.start([file, second])
        await db.query('TABLE framework').catch(() => {})
        await schedule.end(second.id)`,
          here,
        )
        const cause =
          'relation "framework" does not exist because a hook of an earlier block or file created it'
        t.match(complaints, cause)
        t.match(await report(), cause)
        t.match(
          await report(),
          /copied the whole database.* into a migration:\n.*: created public\.framework/,
        )
      }
    },
  )

  await t.test('the report counts the failures that it has no room for', async t => {
    await script(suite(Array.from({ length: 210 }, (_, n) => [`t${n}`, '', true])), here)
    t.match(await report(), '210 tests failed. Only the first 200 are listed.')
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

import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { startPrivateServer } from '../../support/private-server.mjs'
import { supervisor } from '../db.js'
import { keptRows, node } from './harness.js'
import { JEST_WITH_FORCED_EXIT, RUNNERS, VITEST_WITHOUT_ISOLATION } from './runners.js'

const FILES = ['a', 'b', 'c']
const COMPLAINT =
  /pgtest: .*(leaked|kept)|open handle|did not exit|failed to exit|close timed out|unhandled|torn down|after the test/i

// Databases are kept on a server of our own, because the embedded one would stay up for their sake.
let server
before(async () => {
  server = await startPrivateServer()
  // Holds the embedded server up, so that a pause between two files cannot end their run.
  await supervisor.ready()
})
after(async () => {
  server?.remove()
  await supervisor.close()
})

/** The application must not use this, the developer's own database. It has no tables. */
const developer = () => ({ DATABASE_URL: server.url })
const keeping = () => ({ ...developer(), PGTEST_URL: server.url, PGTEST_KEEP_DATABASES_FOR_FAILED: '1' })

/** Drops what earlier runs left in the pool, which a file could take instead of another file's database. */
async function emptyPool() {
  const taker = new Supervisor({ migrator: sqlMigrations('migrations'), max: 1 })
  while (taker.stats().databasesCreated.count === 0) await (await taker.acquire()).release({ failed: true })
  await taker.close()
}

function assertPassed({ status, output, records }, tests) {
  assert.equal(status, 0, output)
  assert.doesNotMatch(output, COMPLAINT)
  for (const file of FILES) {
    const ran = records.filter(record => record.file === file).map(record => record.test)
    assert.deepEqual(ran.sort(), [...tests].sort(), output)
  }
}

const countKept = async () =>
  (await server.query(`SELECT FROM pg_database WHERE shobj_description(oid, 'pg_database') ~ '"kept"'`))
    .length

/** Runs `command` under keepFailed, and checks that it keeps exactly one database for each of `failures`. */
async function assertKept(command, failures) {
  const keptBefore = await countKept()
  const run = await node(command, keeping())
  assert.ok(run.status > 0, run.output)
  assert.deepEqual(await keptRows(server, run), [...failures].sort(), run.output)
  assert.equal((await countKept()) - keptBefore, failures.length)
  return run
}

async function assertResetInPlace(runner) {
  const run = await node(runner.global(FILES), developer())
  assertPassed(run, ['first', 'retried', 'retried', 'last'])
  for (const file of FILES) {
    const backends = run.records.filter(record => record.file === file).map(record => record.backend)
    assert.equal(new Set(backends).size, 1, 'the application kept its connection')
  }
}

for (const [name, runner] of Object.entries(RUNNERS)) {
  describe(name, () => {
    test('isolates tests and retries, shares the pool between files, and exits cleanly', async () => {
      await emptyPool()
      // With no room for a spare, a file can inherit only a database that some test has recorded.
      const run = await node(runner.command(FILES), {
        PGTEST_MAX_DATABASES: String(runner.databases ?? (runner.tests.includes('two') ? 2 : 1)),
      })
      assertPassed(run, runner.tests)
      const shared = run.records.some(one =>
        run.records.some(other => other.database === one.database && other.file !== one.file),
      )
      assert.ok(shared, 'a database passed from one file to another')
    })

    test('keeps the databases of failed tests and no others, and reports a true leak', async () => {
      const run = await assertKept(runner.command(['failing']), runner.failures)
      assert.deepEqual(run.output.match(/"[^"]*" leaked/g), ['"leaks" leaked'], run.output)
    })

    if (!runner.variant) {
      test('runs the documented example', async () => {
        const { status, output } = await node(runner.command(['usage']))
        assert.equal(status, 0, output)
        assert.doesNotMatch(output, COMPLAINT)
      })

      test("survives a first build that outlasts a test's time limit", async () => {
        const { status, output, records } = await node(runner.command(['slow']), { PGTEST_URL: server.url })
        assert.equal(status, 0, output)
        assert.equal(records.length, 1)
      })
    }

    if (!runner.global) return

    test("resets the database under an application's global client", () => assertResetInPlace(runner))

    test("keeps a global client's database after a test's last attempt, and runs on", async () => {
      const run = await assertKept(runner.global(['failing']), ['fails twice'])
      const ran = run.records.map(record => record.test)
      assert.deepEqual(ran.sort(), ['comes after', 'fails twice', 'fails twice', 'passes'], run.output)
      assert.match(run.output, /2 pass/)
    })
  })
}

test('a test of an application needs no mention of its database', async () => {
  const { status, output } = await node(RUNNERS['Vitest with forks'].global(['usage']), developer())
  assert.equal(status, 0, output)
})

test('Vitest without isolation leaves a global client its database from file to file', () =>
  assertResetInPlace(VITEST_WITHOUT_ISOLATION))

test("Jest never cuts off a global client that the application's tests leave open", async () => {
  const run = await node(JEST_WITH_FORCED_EXIT.global(FILES), { ...developer(), STACKS_LEAVE_OPEN: '1' })
  assert.equal(run.status, 0, run.output)
  assert.equal(new Set(run.records.map(record => record.database)).size, FILES.length)
})

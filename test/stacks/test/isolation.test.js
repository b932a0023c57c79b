// Under each runner, no test sees another's state, and a failed test's evidence is kept.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { startPrivateServer } from '../../support/private-server.mjs'
import { eventually } from '../../support/processes.mjs'
import { assertServed, FOLLOWED, UNFOLLOWED, withDevDatabases } from './dev-project.js'
import { bin, keptRows, ROOT, scratch } from './harness.js'

const { inProject, server } = withDevDatabases()
const OPTIONS = `{ retain: 'beforeAll', otherDatabases: 'refuse' }`
const under = (t, { files, args, program }, tests, how) =>
  inProject(t, files(OPTIONS, tests), args, { program, ...how })
/** Under Playwright the application must be loaded after the worker's fixtures. */
const APP = `const assert = require('node:assert')
  const app = () => require('./app.cjs')
  const count = async () => (await app().pool.query('SELECT count(*)::int FROM users')).rows[0].count\n`

describe('a write that a test does not await stays out of the next test', () => {
  const tests = `${APP}
    const starts = [
      () => app().signUp(),
      () => count().then(count).then(app().signUp).then(app().signUp),
      () => Promise.all(Array.from({ length: 30 }, app().signUp)),
    ]
    let last
    for (let index = 0; index < 13; index++) {
      test('test ' + index, async () => {
        await last
        assert.equal(await count(), 0)
        last = index < 12 ? starts[index % 3]() : app().pool.end()
      })
    }`
  for (const [name, runner] of Object.entries({ ...FOLLOWED, ...UNFOLLOWED })) {
    test(`under ${name}`, async t => {
      const run = await inProject(t, runner.files('{}', tests), runner.args, runner)
      assertServed(run)
      assert.equal(run.output.match(/ended before one of its writes did/g)?.length, 1, run.output)
    })
  }
})

test('postgres.js gets the right rows after a test has dropped a column', async t => {
  const tests = `${APP}
    const sql = (await import('postgres')).default({ max: 1 })
    const all = () => sql\`SELECT * FROM users\`
    afterAll(() => sql.end())
    test('drops', async () => {
      await sql\`ALTER TABLE users DROP id\`
      await all()
    })
    test('reads', async () => {
      await sql\`INSERT INTO users (email) VALUES ('a')\`
      assert.deepEqual({ ...(await all())[0] }, { id: 1, email: 'a' })
    })`
  assertServed(await under(t, FOLLOWED.Vitest, tests))
})

describe("Vitest's aroundEach", () => {
  test('ends before the reset, with its transaction, its rows and its fixtures', async t => {
    const tests = `${APP}
      const wrapped = test.extend({
        client: async ({}, use) => {
          const client = await app().pool.connect()
          await client.query('BEGIN')
          await use(client)
          await client.query('ROLLBACK')
          client.release()
        },
      })
      wrapped.aroundEach(async (runTest, { client }) => {
        await app().signUp()
        await runTest()
        await client.query('SELECT')
        await app().signUp()
      })
      let attempts = 0
      for (const name of ['one', 'two']) wrapped(name, async () => assert.equal(await count(), 1))
      wrapped('is retried', { retry: 1 }, async () => assert.deepEqual([await count(), ++attempts], [1, 2]))
      wrapped('skips itself', ({ skip }) => skip())
      wrapped('last', async () => assert.equal(await count(), 1))`
    const run = await under(t, FOLLOWED.Vitest, tests)
    assertServed(run)
    assert.doesNotMatch(run.output, /pgtest:/)
  })

  test('can use the db fixture after the test', async t => {
    const files = {
      'a.test.mjs': `import { test as base } from 'vitest'
        import { databasePerTest } from 'pgtest-supervisor/vitest'
        import { supervisor } from './db.cjs'
        const test = base.extend(databasePerTest(supervisor))
        test.aroundEach(async (runTest, { db }) => {
          await runTest()
          console.log('rows', (await db.query('TABLE users')).rowCount)
        })
        for (const name of ['one', 'two']) test(name, ({ db }) => db.query("INSERT INTO users (email) VALUES ('a')"))`,
    }
    const run = await inProject(t, files, [...FOLLOWED.Vitest.args, 'a.test.mjs'])
    assertServed(run)
    assert.deepEqual(run.output.match(/^rows \d+/gm), ['rows 1', 'rows 1'])
  })
})

describe('a fixture that outlives its test, and writes a row,', () => {
  const tests = (options, more = '') => `${APP}
    const shared = test.extend({
      user: [async ({}, use) => use(await app().signUp()), ${options}],
      quiet: [async ({}, use) => use(await count()), ${options}],
    })
    ${more}
    for (const name of ['one', 'two']) shared(name, async ({ quiet, user }) => assert.equal(await count(), 1))`

  for (const scope of ['file', 'worker']) {
    test(`gets a warning under Vitest, with the scope ${scope}, whose remedy works`, async t => {
      const { status, output } = await under(t, FOLLOWED.Vitest, tests(`{ scope: '${scope}' }`))
      assert.equal(status, 1)
      assert.deepEqual(output.match(/the fixture "\w+" wrote rows/g), ['the fixture "user" wrote rows'])
      const [remedy] = output.match(/(?<=test)\.beforeAll.*/)
      const mended = await under(t, FOLLOWED.Vitest, tests(`{ scope: '${scope}' }`, `shared${remedy}`))
      assertServed(mended)
      assert.doesNotMatch(mended.output, /the fixture/)
    })
  }

  test('gets a warning under Playwright, whose remedy works in every file', async t => {
    const { files, args } = FOLLOWED.Playwright
    const { status, output } = await under(t, FOLLOWED.Playwright, tests(`{ scope: 'worker' }`))
    assert.equal(status, 1)
    assert.match(output, /the fixture "user" wrote rows[\s\S]*auto: true/)
    const project = files(
      OPTIONS,
      `${tests(`{ scope: 'worker', auto: true }`).replace(/for \(const name.*/, '')}; export { assert, count, shared }`,
    )
    const spec = `import { assert, count, shared } from './fixtures.mjs'
      for (const name of ['one', 'two']) shared(name, async () => assert.equal(await count(), 1))`
    const both = { ...project, 'fixtures.mjs': project['a.spec.mjs'], 'a.spec.mjs': spec, 'b.spec.mjs': spec }
    assertServed(await inProject(t, both, [...args, '--workers=1']))
  })
})

describe('keepFailed keeps the database as the body left it, though afterEach deletes the rows,', () => {
  const tests = `${APP}
    describe('users', () => {
      afterEach(() => app().pool.query('DELETE FROM users'))
      afterAll(() => app().pool.end())
      test('fails', async () => {
        await app().pool.query("INSERT INTO users (email) VALUES ('evidence')")
        throw new Error('on purpose')
      })
    })`
  const env = () => ({
    PGTEST_URL: server().url,
    PGTEST_GATEWAY: 'on',
    PGTEST_KEEP_DATABASES_FOR_FAILED: '1',
  })
  for (const [name, runner] of Object.entries(FOLLOWED)) {
    const isLate = name === 'Playwright'
    test(isLate ? 'or under Playwright says that it could not' : `under ${name}`, async t => {
      const run = await under(t, runner, tests, { env })
      assert.deepEqual(await keptRows(server(), run), isLate ? [] : ['evidence'], run.output)
      assert.equal(/state after any afterEach hook/.test(run.output), isLate)
      assert.equal(run.output.match(/a test has failed/g)?.length, 1)
    })
  }
})

describe('under pgtest exec, a server that is started once and reads POSTGRES_ variables', () => {
  const SERVER = `const { POSTGRES_HOST: host, POSTGRES_PORT: port, POSTGRES_USER: user, POSTGRES_PASSWORD: password, POSTGRES_DB: database } = process.env
    const pool = new (require('pg').Pool)({ host, port, user, password, database })
    const server = require('node:http').createServer(async (request, response) => {
      await pool.query('INSERT INTO users (email) VALUES (gen_random_uuid())')
      response.end(String((await pool.query('TABLE users')).rowCount))
    })
    server.listen(0, '127.0.0.1', () => {
      const env = { ...process.env, SERVER: 'http://127.0.0.1:' + server.address().port }
      require('node:child_process').spawn(process.execPath, process.argv.slice(2), { env, stdio: 'inherit' }).on('exit', process.exit)
    })`
  const tests = `const signUp = async () => (await fetch(process.env.SERVER)).text()
    describe('shared rows', () => {
      beforeAll(() => signUp())
      for (const name of ['one', 'two']) test(name, async () => require('node:assert').equal(await signUp(), '2'))
    })`
  const oneAtATime = { Vitest: '--no-file-parallelism', Jest: '--runInBand', Playwright: '--workers=1' }
  for (const name of ['Vitest', 'Jest', 'Mocha', 'node:test', 'Playwright']) {
    test(`shares the rows of beforeAll under ${name}`, async t => {
      const { files, args } = FOLLOWED[name]
      const attach = text =>
        text
          .replace(/\((?:require\('.\/db.cjs'\)\.)?supervisor,/, '(attachDatabase(),')
          .replace(
            "import { supervisor } from './db.cjs'",
            "import { attachDatabase } from 'pgtest-supervisor'",
          )
          .replace(/^const { databasePer/, "const { attachDatabase } = require('pgtest-supervisor')\n$&")
      const project = dev => {
        const entries = Object.entries(files(OPTIONS, tests)).map(([file, text]) => [file, attach(text)])
        const second = oneAtATime[name]
          ? entries.filter(([file]) => file.includes('.spec.')).map(([file, text]) => [`b${file}`, text])
          : []
        return {
          ...Object.fromEntries([...entries, ...second]),
          'server.cjs': SERVER,
          '.env': `POSTGRES_DB=${dev.name}`,
        }
      }
      const command = [process.execPath, 'server.cjs', ...args, ...[oneAtATime[name] ?? []].flat()]
      const env = dev => ({
        DATABASE_URL: undefined,
        POSTGRES_PORT: String(server().port),
        POSTGRES_DB: dev.name,
      })
      assertServed(
        await inProject(t, project, [bin('pgtest'), 'exec', '--supervisor', 'db.cjs', '--', ...command], {
          env,
        }),
      )
    })
  }
})

test("Vitest's watch mode runs again when a migration is saved, and templates do not pile up", async t => {
  const cwd = scratch(t, {
    'package.json': '{}',
    'migrations/1.sql': 'CREATE TABLE t1 ()',
    'vitest.config.mjs': fs.readFileSync(join(ROOT, 'recipes/watch/vitest.config.js')),
    'test/setup.js': `import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
      import { databasePerFile } from 'pgtest-supervisor/vitest'
      globalThis.db = await databasePerFile(new Supervisor({ migrator: sqlMigrations('migrations') }))`,
    'a.test.js': `import { test } from 'vitest'
      test('lists', async () => console.log('has', (await db.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).rows[0].tablename))`,
  })
  const watched = await startPrivateServer()
  t.after(watched.remove)
  const env = { ...process.env, NODE_TEST_CONTEXT: '', NO_COLOR: '1', PGTEST_URL: watched.url }
  const vitest = spawn(process.execPath, [bin('vitest'), '--watch'], { cwd, env })
  t.after(() => vitest.kill())
  let output = ''
  vitest.stdout.on('data', chunk => (output += chunk))
  for (let edit = 1; edit <= 4; edit++) {
    if (edit > 1) fs.writeFileSync(join(cwd, 'migrations/1.sql'), `CREATE TABLE t${edit} ()`)
    await eventually(() => new RegExp(`has t${edit}[\\s\\S]*Waiting for file changes`).test(output))
  }
  assert.equal((await watched.query("SELECT FROM pg_database WHERE datname ~ '^pgtest_template'")).length, 2)
})

// What a test starts uses the test's database, and with otherDatabases: 'refuse' nothing can use the developer's.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { describe, test } from 'node:test'
import { dump } from '../../safety/dev.mjs'
import { assertServed, FOLLOWED, UNFOLLOWED, withDevDatabases } from './dev-project.js'

const { inProject, server } = withDevDatabases(server => {
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout - -out -'.split(' ')
  const pem = server.write('server.pem', execFileSync('openssl', request, { stdio: 'pipe' }))
  server.stop()
  server.configure({ ssl: 'on', ssl_cert_file: pem, ssl_key_file: pem })
  server.start()
})
const RUNNERS = Object.entries({ ...FOLLOWED, ...UNFOLLOWED })
const REFUSE = `{ otherDatabases: 'refuse' }`
const under = (t, { files, args, program }, options, tests, { more, ...how } = {}) =>
  inProject(
    t,
    dev => ({ ...files(options, typeof tests === 'function' ? tests(dev) : tests), ...more?.(dev) }),
    args,
    {
      program,
      ...how,
    },
  )

describe('a process that a test starts inherits the lease', () => {
  const more = dev => ({
    '.env': `DATABASE_URL=${dev.url}`,
    'seed.cjs': `require('dotenv').config({ quiet: true })
      const { pool, signUp } = require('./app.cjs')
      signUp().then(() => pool.end())`,
  })
  const node = JSON.stringify(process.execPath)
  const tests = `test('starts children', async () => {
    const child = require('node:child_process')
    const ended = process => new Promise(resolve => process.on('exit', resolve))
    const starts = [
      () => child.execSync(${node} + ' seed.cjs'),
      () => child.execFileSync(${node}, ['seed.cjs']),
      () => child.spawnSync(${node}, ['seed.cjs']),
      () => ended(child.exec(${node} + ' seed.cjs')),
      () => require('node:util').promisify(child.execFile)(${node}, ['seed.cjs']),
      () => ended(child.spawn(${node}, ['seed.cjs'])),
      () => ended(child.fork('seed.cjs')),
      ...(globalThis.Bun
        ? [() => Bun.spawnSync([${node}, 'seed.cjs']), () => Bun.spawn({ cmd: [${node}, 'seed.cjs'] }).exited]
        : []),
      ...(globalThis.Deno
        ? [() => new Deno.Command(${node}, { args: ['seed.cjs'] }).output()]
        : [() => ended(new (require('node:worker_threads').Worker)('./seed.cjs'))]),
    ]
    for (const start of starts) await start()
    const { pool, signUp } = require('./app.cjs')
    require('node:assert').equal((await signUp().finally(() => pool.end())).rows[0].id, starts.length + 1)
  })`

  for (const [name, runner] of RUNNERS) {
    test(`under ${name}`, async t => assertServed(await under(t, runner, REFUSE, tests, { more })))
  }

  test("under Jest, with the developer's database in .env alone, and in each of two files of one process", async t => {
    const { files, args } = FOLLOWED.Jest
    const both = dev => ({ ...files('{}', tests), ...more(dev), 'b.spec.cjs': tests })
    assertServed(
      await inProject(t, both, [...args, '--runInBand'], { env: () => ({ DATABASE_URL: undefined }) }),
    )
  })
})

describe("otherDatabases: 'refuse'", () => {
  const swallowing = dev => `
    test('swallows the error', async () => {
      const client = new (require('pg').Client)('${dev.url}').on('error', () => {})
      await client.connect().then(() => client.query("INSERT INTO users (email) VALUES ('a')")).catch(() => {})
    })
    test('comes after', async () => console.log('the next test ran'))`

  for (const [name, runner] of RUNNERS) {
    test(`fails the test under ${name}, though the application swallows the error`, async t => {
      const { status, output, isUntouched, dev } = await under(t, runner, REFUSE, swallowing)
      assert.ok(status > 0, output)
      assert.match(output, new RegExp(`A connection to .?"${dev.name}.?" on 127.0.0.1:\\d+ was refused`))
      assert.match(output, /the next test ran/)
      assert.doesNotMatch(output, /private-s3cret/)
      assert.ok(isUntouched)
    })
  }

  const starting = dev => ({
    'stray.cjs': `const client = new (require('pg').Client)('${dev.url}').on('error', () => {})
      client.connect().then(() => client.query("INSERT INTO users (email) VALUES ('a')")).catch(() => {}).finally(() => client.end())`,
  })
  const node = JSON.stringify(process.execPath)
  const starts = `
    const ended = child => new Promise(resolve => child.on('exit', resolve))
    test('starts a child', async () => void require('node:child_process').execFileSync(${node}, ['stray.cjs']))
    if (!globalThis.Bun && !globalThis.Deno) {
      test('forks', async () => void (await ended(require('node:child_process').fork('stray.cjs'))))
      test('starts a thread', async () => void (await ended(new (require('node:worker_threads').Worker)('./stray.cjs'))))
    }`

  for (const [name, runner] of RUNNERS) {
    test(`fails the test under ${name}, if its child or thread connects`, async t => {
      const { status, output, isUntouched } = await under(t, runner, REFUSE, starts, { more: starting })
      assert.ok(status > 0 && isUntouched, output)
      assert.match(output, /was refused[\s\S]*opened at stray.cjs:2/)
      if (name in FOLLOWED) assert.match(output, /3 fail|fail 3/)
    })
  }

  test('holds under Jest whatever a test has mocked, and a file that never ends leaves no guard behind', async t => {
    const mocking = `jest.mock('os'); jest.mock('worker_threads', () => ({}))
      test('starts a child', () => {
        const writing = jest.spyOn(require('fs'), 'openSync').mockImplementation(() => { throw new Error('mocked') })
        require('child_process').execFileSync(${node}, ['stray.cjs'])
        writing.mockRestore()
      })`
    const { files, args } = FOLLOWED.Jest
    const project = dev => ({
      ...files(REFUSE, mocking),
      ...starting(dev),
      // Jest runs the longest file first.
      '0.spec.cjs': `throw new Error('does not load') // ${'x'.repeat(2000)}`,
      'z.spec.cjs': `test('counts', () => console.log('guards:', require('net').Socket[Symbol.for('pgtest-supervisor.guards')].guards.length))`,
    })
    const { output, isUntouched } = await inProject(t, project, [...args, '--runInBand', '--no-cache'])
    assert.ok(isUntouched, output)
    assert.match(output, /does not load[\s\S]*starts a child[\s\S]*was refused[\s\S]*guards: 1\n/)
  })

  test('covers pg and postgres.js, over TCP, TLS and a Unix socket', async t => {
    const tests = dev => `
      const { host, port, folder } = ${JSON.stringify({ host: '127.0.0.1', port: server().port, folder: server().folder })}
      const login = { user: 'postgres', password: 'private-s3cret', database: '${dev.name}', port }
      const ways = { TCP: { host }, TLS: { host, ssl: { rejectUnauthorized: false } }, socket: { host: folder } }
      const INSERT = "INSERT INTO users (email) VALUES ('a')"
      for (const [way, options] of Object.entries(ways)) {
        const tell = promise => promise.then(() => 'sent', error => error.code).then(what => console.log('outcome', what))
        test(way, async () => {
          const pool = new (require('pg').Pool)({ ...login, ...options })
          await tell(pool.query(INSERT))
          const sql = (await import('postgres')).default({ ...login, ...options })
          await tell(sql.unsafe(INSERT))
          await Promise.all([pool.end(), sql.end()])
        })
      }`
    const refused = await under(t, FOLLOWED.Vitest, REFUSE, tests)
    assert.deepEqual(
      refused.output.match(/(?<=^outcome ).*/gm),
      Array(6).fill('OTHER_DATABASE'),
      refused.output,
    )
    assert.match(refused.output, /3 failed/)
    assert.ok(refused.isUntouched)

    const allowed = await under(t, FOLLOWED.Vitest, `{ otherDatabases: 'allow' }`, tests)
    assert.deepEqual(allowed.output.match(/(?<=^outcome ).*/gm), Array(6).fill('sent'), allowed.output)
    assert.doesNotMatch(allowed.output, /WARNING/)
    assert.match(
      (await under(t, FOLLOWED.Vitest, '{}', tests)).output,
      /WARNING[\s\S]*otherDatabases: 'refuse'/,
    )
  })

  test('covers a connection that was opened before the set-up', async t => {
    const { files, args } = FOLLOWED.Vitest
    const project = files(REFUSE, `test('signs up', () => require('./app.cjs').signUp().catch(() => {}))`)
    project['setup.mjs'] = `${project['setup.mjs']}`.replace(
      'await databasePerFile',
      `await (await import('node:module')).createRequire(import.meta.url)('./app.cjs').pool.query('SELECT'); $&`,
    )
    for (const env of [undefined, () => ({ PGTEST_URL: server().url })]) {
      const { status, output, isUntouched } = await inProject(t, project, args, { env })
      assert.ok(status > 0 && isUntouched, output)
      assert.match(output, /opened before the set-up, was refused/)
    }
  })

  test("leaves postgres and template1 on the tests' own server alone, unless that is the developer's database", async t => {
    const tests = `test('makes a table', async () => {
      for (const database of ['template1', 'postgres']) {
        const client = new (require('pg').Client)({ database })
        await client.connect()
        await client.query(process.env.SQL ?? 'SELECT').finally(() => client.end())
      }
    })`
    const named = () => ({ DATABASE_URL: server().url })
    for (const options of ['{}', REFUSE])
      assertServed(await under(t, FOLLOWED.Vitest, options, tests, { env: named }))

    const before = await dump(server().url)
    for (const PGTEST_GATEWAY of ['on', 'off']) {
      const SQL = 'CREATE TEMP TABLE t (); SELECT 1 / (current_database() <> $$postgres$$)::int'
      const env = () => ({ ...named(), PGTEST_URL: server().url, PGTEST_GATEWAY, SQL })
      const { status, output } = await under(t, FOLLOWED.Vitest, REFUSE, tests, { env })
      assert.ok(status > 0)
      assert.match(output, /A connection to "postgres" on \S+ was refused/)
      assert.doesNotMatch(output, /division by zero|"template1"/)
    }
    assert.deepEqual(await dump(server().url), before)
  })

  test("refuses SvelteKit's $env, with a remedy that works", async t => {
    const project = (last = '') => ({
      'package.json': JSON.stringify({ type: 'module', devDependencies: { '@sveltejs/kit': '*' } }),
      'svelte.config.js': 'export default {}',
      'src/app.html': '%sveltekit.head% %sveltekit.body%',
      'vite.config.js': `import { sveltekit } from '@sveltejs/kit/vite'
        export default { plugins: [sveltekit()], test: { setupFiles: ['setup.mjs'], include: ['*.spec.mjs'] } }`,
      'setup.mjs': `import { vi } from 'vitest'\n${FOLLOWED.Vitest.files(REFUSE, '')['setup.mjs']}\n${last}\n`,
      'a.spec.mjs': `import pg from 'pg'
        import { test } from 'vitest'
        import { env } from '$env/dynamic/private'
        import { DATABASE_URL } from '$env/static/private'
        test.each([env.DATABASE_URL, DATABASE_URL])('signs up %#', async connectionString => {
          const pool = new pg.Pool({ connectionString })
          await pool.query("INSERT INTO users (email) VALUES ('a')").finally(() => pool.end())
        })`,
    })
    const refused = await inProject(t, project(), FOLLOWED.Vitest.args)
    assert.ok(refused.status > 0 && refused.isUntouched, refused.output)
    const remedies = new Set(refused.output.match(/vi\.mock.*/g))
    assert.equal(remedies.size, 2)
    assertServed(await inProject(t, project([...remedies].join('\n')), FOLLOWED.Vitest.args))
  })
})

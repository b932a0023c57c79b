// The server option of databasePerWorker. These tests need no browser; next.test.js has one.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { eventually, isRunning } from '../../support/processes.mjs'
import { queryAt } from '../../support/sql.mjs'
import { bin, node, ROOT, scratch } from './harness.js'

const APP = join(ROOT, 'runners/playwright-server')
const SERVER = `command: ['node', ${JSON.stringify(join(APP, 'server.js'))}], path: '/health'`

/** The opening of a module that exports `test`, with these options. */
const withOptions = options => `
  import { test as base, expect } from '@playwright/test'
  import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
  import { databasePerWorker } from 'pgtest-supervisor/playwright'
  const supervisor = new Supervisor({ migrator: sqlMigrations(${JSON.stringify(join(ROOT, 'migrations'))}) })
  export const test = base.extend(databasePerWorker(supervisor, { ${options} }))
  export const get = async (request, path) => (await request.get(path)).json()
`

// Nothing listens at the configured baseURL.
const CONFIG = `export default {
  workers: 2, fullyParallel: true, timeout: 120_000, use: { baseURL: 'http://localhost:0' },
  reporter: [['json', { outputFile: 'report.json' }], ['dot']],
}`

const projectWith = (t, files) => scratch(t, { 'playwright.config.js': CONFIG, ...files })

/** Runs a project. `attempts` gives each attempt at the test with that title. */
async function playwright(t, files, env) {
  const cwd = projectWith(t, files)
  const result = await node([bin('playwright'), 'test'], env, cwd)
  const specsOf = suite => [...(suite.specs ?? []), ...(suite.suites ?? []).flatMap(specsOf)]
  const specs = specsOf(JSON.parse(fs.readFileSync(join(cwd, 'report.json'), 'utf8')))
  const attempts = title =>
    specs
      .find(spec => spec.title === title)
      .tests[0].results.map(({ status, errors, attachments }) => ({
        status,
        error: errors.map(({ message }) => message).join('\n'),
        printed: attachments.filter(({ name }) => name === 'server output').map(({ body }) => atob(body)),
      }))
  return { ...result, attempts, pids: result.records.flatMap(({ pids }) => pids) }
}

let postgres
let dev
before(async () => {
  postgres = await startPrivateServer()
  dev = await devDatabase(postgres, 'CREATE TABLE users (id serial, email text)')
})
after(() => postgres?.remove())

for (const retain of [undefined, 'beforeAll']) {
  test(`a worker's login lasts through its resets, in every file, with retain: ${retain}`, async t => {
    const spec = name => `
      import { expect } from '@playwright/test'
      import { get } from './base.js'
      import { test as shared } from './fixtures.js'
      const test = shared.extend({ email: ({}, use, { title }) => use(title) })
      test('${name}: needs no login', ({ request }) => request.get('/sign-up?with=stranger'))
      test.describe(() => {
        for (const number of [1, 2]) test('${name}' + number, async ({ request, email, login }) => {
          expect(await get(request, '/sign-up?with=' + email)).toEqual([login, email])
        })
      })`
    const files = {
      'playwright.config.js': CONFIG.replace('workers: 2', 'workers: 1'),
      'base.js': withOptions(`retain: ${JSON.stringify(retain)}, server: { ${SERVER} }`),
      // As in Playwright's own guide, the fixture is not automatic. It needs the server only through another.
      'fixtures.js': `
        import { test as base } from './base.js'
        export const test = base.extend({
          login: [async ({ signUpUrl }, use) => use((await (await fetch(signUpUrl + 'me')).json())[0]), { scope: 'worker' }],
          signUpUrl: [({ /* the {server} */ serverUrl: url }, use) => use(url + '/sign-up?with='), { scope: 'worker' }],
          unused: [() => { throw new Error('A fixture that needs no server was set up.') }, { scope: 'worker' }],
        })`,
      'a.spec.js': spec('a'),
      'b.spec.js': spec('b'),
    }
    const { status, output, pids } = await playwright(t, files)
    assert.equal(status, 0, output)
    assert.match(output, /6 passed/)
    assert.doesNotMatch(output, /thrown away/)
    assert.equal(pids.length, 1)
  })
}

describe('in one run', () => {
  const cleanUps = []
  let run
  const only = title => run.attempts(title)[0]
  const failing = (title, server) => `${withOptions(`server: { ${server} }`)} test('${title}', () => {})`

  before(async () => {
    const files = {
      'options.spec.js': `
        ${withOptions(`server: {
          command: ({ port, url }) => ['tsx', 'server.js', port, url],
          env: ({ url }) => ({ ...LOADED_WITH, ORIGIN: url, COUNT: 3, OWN_NAME: LOADED_WITH.DATABASE_URL, PORT: 1, STACKS_GONE: undefined }),
          cwd: new URL(${JSON.stringify(`file://${APP}`)}), path: '/health',
        }`)}
        const LOADED_WITH = { ...process.env }
        test('options', async ({ request, baseURL, serverUrl, db }) => {
          const { cwd, argv, env } = await get(request, '/about')
          expect([cwd, serverUrl]).toEqual([${JSON.stringify(APP)}, baseURL])
          expect(argv).toEqual([new URL(baseURL).port, baseURL])
          expect(env).toMatchObject({ ...db.env, DIRECT_URL: db.url, OWN_NAME: db.url, ORIGIN: baseURL, COUNT: '3', PORT: argv[0] })
          expect(env.STACKS_GONE).toBeUndefined()
        })`,
      'retried.spec.js': `
        ${withOptions(`server: { ${SERVER} }`)}
        import fs from 'node:fs'
        import { isRunning } from ${JSON.stringify(join(ROOT, '../support/processes.mjs'))}
        test.describe.configure({ retries: 1 })
        test('retried', async ({ request }, { retry }) => {
          expect(await get(request, '/sign-up?with=first')).toEqual(['first'])
          const { pid } = await get(request, '/about')
          if (retry === 0) fs.writeFileSync('pid', String(pid))
          const earlier = Number(fs.readFileSync('pid', 'utf8'))
          expect(pid).not.toBe(earlier)
          expect(isRunning(earlier)).toBe(false)
        })`,
      'hook.spec.js': `
        ${withOptions(`server: { ${SERVER} }`)}
        test.beforeAll(() => { throw new Error('The hook failed.') })
        test('after a failed hook', () => {})`,
      'refused.spec.js': `
        ${withOptions(`otherDatabases: 'refuse', server: { ${SERVER}, env: { NODE_OPTIONS: '--no-warnings' } }`)}
        test('refused', ({ request }) => request.get('/connect', { params: { with: '${dev.url}' } }))`,
      'crash.spec.js': `
        ${withOptions(`server: { ${SERVER} }`)}
        test('crashes', async ({ request }) => {
          test.setTimeout(0)
          await request.get('/crash').catch(() => {})
          await new Promise(() => {})
        })`,
      'exits.spec.js': failing(
        'exits',
        `command: ['sh', '-c', 'echo no $DATABASE_URL; exit 7'], timeoutMs: 2 ** 30`,
      ),
      'missing.spec.js': failing('missing', `command: ['npm start'], timeoutMs: 2 ** 30`),
      'silent.spec.js': failing(
        'silent',
        `command: ['sh', '-c', 'echo {\\\\"pids\\\\":[$$]} >> $STACKS_RECORD; echo thinking; exec sleep 600'], timeoutMs: 2000`,
      ),
    }
    const env = { DATABASE_URL: dev.url, DIRECT_URL: dev.url, STACKS_GONE: '1' }
    run = await playwright({ after: cleanUp => cleanUps.push(cleanUp) }, files, env)
  })
  after(() => cleanUps.map(cleanUp => cleanUp()))

  test("the server gets its address, its folder and its variables, and the lease's outrank those", () => {
    assert.equal(only('options').status, 'passed', only('options').error)
  })

  test("a failed test has the server's output attached, and its retry gets a new server and database", () => {
    const [first, second] = run.attempts('retried')
    assert.match(first.printed.join(), /^starting on postgres.*\nsigning up first$/s)
    assert.deepEqual(second, { status: 'passed', error: '', printed: [] })
  })

  test('so has a test whose beforeAll hook failed', () => {
    assert.match(only('after a failed hook').printed.join(), /^starting on/)
  })

  test('a server that exits during a test fails that test, which would never have ended', () => {
    assert.match(only('crashes').error, /exited with status 3\.\nIts last output:\n.*\nout of luck/s)
    assert.match(only('crashes').printed.join(), /out of luck/)
  })

  test('a server that exits as it starts fails without waiting, with its output and no password', () => {
    assert.match(only('exits').error, /exited with status 7\.\nIts last output:\nno postgres\w*:\/\/\w+:\*+@/)
    assert.match(only('missing').error, /"npm start" was not found/)
  })

  test('a server that never answers fails with its output and the remedy', () => {
    assert.match(only('silent').error, /not ready after 2000 ms.*PORT.*\nIts last output:\nthinking/)
  })

  test("under 'refuse', a server that connects to the developer's database is stopped, and fails the test", async () => {
    assert.match(only('refused').error, new RegExp(`${dev.name}.* was refused`))
    assert.match(only('refused').printed.join(), /^starting on/)
    assert.deepEqual(await queryAt(dev.url, 'TABLE users'), [])
  })

  test('no server is left running', () => {
    assert.equal(run.pids.length, 7)
    assert.deepEqual(run.pids.filter(isRunning), [])
  })
})

describe('a server is stopped with all its children', { concurrency: true }, () => {
  const ENDINGS = {
    'when the run ends': ({ cwd }) => fs.writeFileSync(join(cwd, 'go on'), ''),
    // A terminal signals the whole group of the command.
    'on Ctrl-C': ({ runner }) => process.kill(-runner.pid, 'SIGINT'),
    'when its worker is killed': ({ worker }) => process.kill(worker, 'SIGKILL'),
  }
  for (const [when, end] of Object.entries(ENDINGS)) {
    test(when, async t => {
      const cwd = projectWith(t, {
        'package.json': JSON.stringify({
          type: 'module',
          scripts: { start: `node ${join(APP, 'server.js')}` },
        }),
        'waits.spec.js': `
          ${withOptions(`server: { command: ['npm', 'start'], path: '/health' }`)}
          import fs from 'node:fs'
          test('waits', async () => {
            fs.symlinkSync(String(process.pid), 'worker')
            await expect.poll(() => fs.existsSync('go on'), { timeout: 0 }).toBe(true)
          })`,
      })
      const record = join(cwd, 'record')
      const env = {
        ...process.env,
        STACKS_RECORD: record,
        STACKS_CHILDREN: '1',
        npm_config_update_notifier: 'false',
      }
      const runner = spawn(process.execPath, [bin('playwright'), 'test'], {
        cwd,
        env,
        detached: true,
        stdio: 'ignore',
      })
      const exited = once(runner, 'exit')
      t.after(() => runner.kill())
      await eventually(() => fs.readdirSync(cwd).includes('worker'), 120_000)
      const { pids } = JSON.parse(fs.readFileSync(record, 'utf8'))
      assert.equal(pids.filter(isRunning).length, 4)
      end({ cwd, runner, worker: Number(fs.readlinkSync(join(cwd, 'worker'))) })
      await exited
      await eventually(() => !pids.some(isRunning))
    })
  }
})

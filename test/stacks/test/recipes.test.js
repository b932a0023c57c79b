// Runs each documented recipe and each example project, while DATABASE_URL names a database that must not change.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import { delimiter, join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { freePort, startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, OLDER, ROOT, run, runtime, scratch } from './harness.js'

const EXAMPLES = join(ROOT, '..', '..', 'examples')

let server
before(async () => {
  server = await startPrivateServer()
})
after(() => server?.remove())

/** Calls `start` with the variables to run with, and checks that the developer's database is left as it was. */
async function onDev(start) {
  const dev = await devDatabase(server, 'CREATE TABLE users (id serial, email text)')
  const dumped = await dev.dump()
  const result = await start({ DATABASE_URL: dev.url })
  assert.deepEqual(await dev.dump(), dumped, result.output)
  return result
}

async function assertPasses(start, passed) {
  const { status, output } = await onDev(start)
  assert.equal(status, 0, output)
  assert.match(output, passed)
  assert.doesNotMatch(output, /WARNING|leaked|thrown away|did not exit|[Ff]ailed to exit|close timed out/)
}

describe('recipes', () => {
  const quiet = { DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1' }
  const bun = (env, ...args) =>
    run(runtime('bun'), ['test', '--timeout=30000', ...args], { ...env, ...quiet })

  test('node:test with tsx', () => {
    const args = ['--import=tsx', '--import=./recipes/tsx/setup.mts', '--test', 'recipes/tsx/users.test.ts']
    return assertPasses(env => node(args, env), /pass 2/)
  })

  test("Playwright's set-up project logs in, and the later tests keep that user", () => {
    const start = async env =>
      node(['e2e.js'], { ...env, PORT: String(await freePort()) }, join(ROOT, 'recipes/login'))
    return assertPasses(start, /1 passed[\s\S]*1 flaky[\s\S]*2 passed/)
  })

  test('Bun', () =>
    assertPasses(
      env => bun(env, '--preload=./recipes/bun/setup.js', './recipes/bun/users.test.js'),
      /2 pass/,
    ))

  test('Bun keeps the rows of beforeAll by a checkpoint', () =>
    assertPasses(
      env => bun(env, '--preload=./recipes/bun/setup.js', './recipes/bun/shared-rows.test.js'),
      /3 pass/,
    ))

  /** A test file in which a hook writes a row that three tests expect. */
  const sharingRows = (t, imports) => {
    const folder = scratch(t, {
      'shared.test.js': `${imports}
        import assert from 'node:assert/strict'
        import { signUp } from '../../app/users.cjs'
        share(() => signUp('shared@example.com'), () => {
          for (const name of ['one', 'two', 'three']) test(name, async () => assert.equal(await signUp('a@example.com'), 2))
        })`,
    })
    return join(folder, 'shared.test.js')
  }
  const assertWarnsOnce = ({ output }) =>
    assert.equal(
      output.match(/beforeAll hook does, were thrown away.*\n.*\n.*db\.checkpoint\(\)/g)?.length,
      1,
      output,
    )

  test('Bun without that checkpoint is told why the rows went', async t => {
    const file = sharingRows(
      t,
      `import { beforeAll, describe, test } from 'bun:test'
       test('an earlier test', () => signUp('early@example.com'))
       const share = (hook, tests) => describe('a block', () => { beforeAll(hook); tests() })`,
    )
    assertWarnsOnce(await onDev(env => bun(env, '--preload=./recipes/bun/setup.js', file)))
  })

  test("Bun is not warned of the last test's rows if it resets before each test", t => {
    const setUp = fs.readFileSync(join(ROOT, 'recipes/bun/setup.js'), 'utf8')
    const folder = scratch(t, { 'setup.js': setUp.replaceAll('afterEach', 'beforeEach') })
    const files = ['./recipes/bun/users.test.js', '--rerun-each=2']
    return assertPasses(env => bun(env, `--preload=${folder}/setup.js`, ...files), /4 pass/)
  })

  test("Bun's own SQL client", () => assertPasses(env => bun(env, './recipes/bun/sql.test.js'), /2 pass/))

  const deno = (env, file = 'recipes/deno/users.test.js') =>
    run(runtime('deno'), ['test', '-A', '--no-lock', '--preload=./recipes/deno/setup.js', file], {
      ...env,
      ...quiet,
    })

  test('Deno', () => assertPasses(deno, /2 passed/))

  test('Deno is told why the rows of beforeAll went', async t => {
    const file = sharingRows(
      t,
      `const test = (name, fn) => Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false })
       const share = (hook, tests) => { Deno.test.beforeAll(hook); tests() }`,
    )
    assertWarnsOnce(await onDev(env => deno(env, file)))
  })

  test('Deno runs no test if the set-up fails', async () => {
    const { status, output } = await onDev(env => deno({ ...env, PGTEST_MAX_DATABASES: 'many' }))
    assert.equal(status, 1, output)
    assert.match(output, /PGTEST_MAX_DATABASES/)
  })

  test('AVA', () => {
    const args = [bin('ava'), '--config=recipes/ava/ava.config.js', 'recipes/ava/users.test.js']
    return assertPasses(env => node(args, env), /2 tests passed/)
  })

  test('Japa', () => assertPasses(env => node(['recipes/japa/run.js'], env), /6 passed/))

  test('Cucumber, in one process and in two', async () => {
    for (const workers of [0, 2]) {
      const args = [bin('cucumber-js'), '--config=recipes/cucumber/cucumber.js', `--parallel=${workers}`]
      await assertPasses(env => node(args, env), /3 scenarios \(3 passed\)/)
    }
  })

  test("Cypress's task, called without Cypress", () => {
    const command = [process.execPath, 'recipes/cypress/without-cypress.js']
    const args = [bin('pgtest-supervisor'), 'exec', '--supervisor', 'db.js', '--', ...command]
    return assertPasses(env => node(args, env), /the task reset the database/)
  })

  test('one server for a whole Vitest run', () => {
    const config = '--config=recipes/shared-server/vitest.config.js'
    const args = [bin('vitest'), 'run', '--testTimeout=30000', config, 'recipes/shared-server']
    return assertPasses(env => node(args, env), /4 passed/)
  })

  test("a moved suite, and a file whose own retain outranks the set-up file's", async () => {
    const config = '--config=recipes/moving/vitest.config.js'
    const args = [bin('vitest'), 'run', '--testTimeout=30000', config, 'recipes/moving']
    for (const STACKS_SET_UP of ['recipes/moving/setup.js', 'runners/vitest/global/setup.js']) {
      await assertPasses(env => node(args, { ...env, STACKS_SET_UP }), /2 passed/)
    }
  })

  test('NestJS with MikroORM', () =>
    assertPasses(env => node([bin('jest', OLDER)], env, join(OLDER, 'mikro-orm')), /2 passed/))

  test('a database for each test under Jest 29 and ts-jest', () =>
    assertPasses(env => node([bin('jest', OLDER)], env, join(OLDER, 'ts-jest')), /2 passed/))
})

describe('examples', () => {
  const manifestOf = folder => JSON.parse(fs.readFileSync(join(folder, 'package.json'), 'utf8'))
  const chromium = process.env.PATH.split(delimiter)
    .map(folder => join(folder, 'chromium'))
    .find(fs.existsSync)

  /** Which package here has each example's dependencies, and what each of its scripts prints. */
  const PROJECTS = {
    'vitest-typescript': [ROOT, { test: /2 passed/, typecheck: /tsc/ }],
    'nestjs-typeorm': [OLDER, { test: /2 passed/ }],
    playwright: [ROOT, { test: /4 passed/, 'test:shared': /2 passed/ }],
  }

  test('every project is run, with the versions that it asks for', () => {
    const found = fs.readdirSync(EXAMPLES).filter(name => fs.existsSync(join(EXAMPLES, name, 'package.json')))
    assert.deepEqual(found.sort(), Object.keys(PROJECTS).sort())
    for (const [name, [parent, scripts]] of Object.entries(PROJECTS)) {
      const manifest = manifestOf(join(EXAMPLES, name))
      assert.deepEqual(Object.keys(manifest.scripts), Object.keys(scripts))
      const { 'pgtest-supervisor': _, ...wanted } = { ...manifest.dependencies, ...manifest.devDependencies }
      const installed = manifestOf(parent).devDependencies
      for (const [dependency, range] of Object.entries(wanted))
        assert.equal(installed[dependency], range, dependency)
    }
  })

  for (const [name, [parent, scripts]] of Object.entries(PROJECTS)) {
    for (const [script, passed] of Object.entries(scripts)) {
      test(`${name}: npm run ${script}`, async t => {
        const copy = scratch(t, {}, parent)
        fs.cpSync(join(EXAMPLES, name), copy, {
          recursive: true,
          filter: path => !path.endsWith('node_modules'),
        })
        const more = { CHROMIUM_PATH: process.env.CHROMIUM_PATH ?? chromium, PORT: String(await freePort()) }
        await assertPasses(env => run('npm', ['run', script], { ...env, ...more }, copy), passed)
      })
    }
  }
})

// No set-up may leave an application on the developer's own database without saying so.
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { assertServed, FILES, withDevDatabases } from './dev-project.js'
import { bin, OLDER } from './harness.js'
import { JEST_29 } from './runners.js'

const { inProject, server } = withDevDatabases()

function assertStopped({ status, output, isUntouched }, advice) {
  assert.ok(status > 0, output)
  assert.match(output, advice)
  assert.ok(isUntouched)
}

function assertWarned({ output, dev }, finding = 'These tests are connected to') {
  assert.match(output, new RegExp(`WARNING\\n!+\\n.*${finding} "${dev.name}" on 127.0.0.1:${server().port}`))
  assert.doesNotMatch(output, /private-s3cret/)
}

describe('Jest', () => {
  const IMPORTS = `const { databasePerFile } = require('pgtest-supervisor/jest')
    const { supervisor } = require('./db.cjs')\n`
  const EXPORTED = { 'setup.cjs': `${IMPORTS}module.exports = () => databasePerFile(supervisor)` }
  const JEST_30 = [bin('jest')]
  const jest = (program, config) => [
    ...program,
    `--config=${JSON.stringify({ testMatch: ['**/*.test.cjs'], testTimeout: 30_000, ...config })}`,
  ]
  const early = { setupFiles: ['./setup.cjs'] }
  const late = { setupFilesAfterEnv: ['./setup.cjs'] }

  test('29 stops at a function in setupFilesAfterEnv, and its advice works in 29 and 30', async t => {
    const stopped = await inProject(t, EXPORTED, jest(JEST_29, late))
    assertStopped(stopped, /List this file under setupFiles/)
    assert.doesNotMatch(stopped.output, /the test file was loaded/)
    for (const program of [JEST_29, JEST_30]) assertServed(await inProject(t, EXPORTED, jest(program, early)))
  })

  test('stops at a default export, which no version calls', async t => {
    const files = { 'setup.cjs': `${IMPORTS}exports.default = () => databasePerFile(supervisor)` }
    assertStopped(await inProject(t, files, jest(JEST_30, late)), /never calls a default export/)
  })

  test('stops under jest-jasmine2, which would never reset the database', async t => {
    const config = { ...early, testRunner: 'jest-jasmine2' }
    const run = await inProject(t, EXPORTED, jest(JEST_29, config), { parent: OLDER })
    assertStopped(run, /needs Jest's default runner/)
  })

  test('fails the tests if its events do not reach us, as they may not in a later version', async t => {
    const HANDLERS = "const handlers = globalThis[Symbol.for('EVENT_HANDLERS')]\n"
    const withoutEnds = `${HANDLERS}for (const index of [-2, -1]) {
      const handle = handlers.at(index)
      handlers.splice(index, 1, (event, state) => (event.name === 'test_done' ? undefined : handle(event, state)))
    }`
    const files = change => ({
      ...EXPORTED,
      'change.cjs': change,
      'app.test.cjs': "require('@jest/globals').test('passes by itself', () => {})",
    })
    const both = ['./setup.cjs', './change.cjs']
    for (const [program, config, change, when] of [
      [JEST_29, { setupFiles: both }, 'Array.prototype[Symbol.iterator] = Array.prototype.values', 'started'],
      [
        JEST_30,
        { setupFilesAfterEnv: both, injectGlobals: false },
        `${HANDLERS}handlers.splice(-2)`,
        'started',
      ],
      [JEST_30, { setupFilesAfterEnv: both }, withoutEnds, 'ended'],
    ]) {
      const run = await inProject(t, files(change), jest(program, config))
      assertStopped(run, new RegExp(`Jest did not tell pgtest-supervisor when a test ${when}`))
    }
  })

  test('warns if the set-up is not awaited', async t => {
    const files = { 'setup.cjs': `${IMPORTS}databasePerFile(supervisor)` }
    assertWarned(await inProject(t, files, jest(JEST_29, late)))
  })
})

describe('Mocha', () => {
  const files = {
    'hooks.cjs': `const { databasePerProcess } = require('pgtest-supervisor/mocha')
      exports.mochaHooks = () => databasePerProcess(require('./db.cjs').supervisor)`,
  }

  test('6 stops, because it has no root hooks', async t => {
    const run = await inProject(t, files, [bin('mocha', OLDER), '--require=./hooks.cjs', 'app.test.cjs'])
    assertStopped(run, /needs Mocha 8 or later/)
  })

  test('stops if the hooks are not given to --require', async t => {
    const run = await inProject(t, files, [bin('mocha'), '--file=hooks.cjs', 'app.test.cjs'])
    assertStopped(run, /only from a file that is given to --require/)
  })
})

describe('a global client', () => {
  const VITEST = [bin('vitest'), 'run', '--testTimeout=30000']
  const project = (setUp, { first = '', check = 'expect((await signUp()).rows[0].id).toBe(1)' } = {}) => ({
    'vitest.config.mjs': `export default { test: { setupFiles: ['setup.mjs'], include: ['*.test.mjs'] } }`,
    'setup.mjs': `${first}
      import { databasePerFile } from 'pgtest-supervisor/vitest'
      import { second, supervisor } from './db.cjs'
      ${setUp}`,
    'app.test.mjs': `import { expect, test } from 'vitest'
      import pg from 'pg'
      import { signUp } from './app.cjs'
      test.each([1, 2])('%i', async () => { ${check} })`,
  })
  const USUAL = 'await databasePerFile(supervisor)'
  const first = `import { pool } from './app.cjs'`

  test('that is imported before the set-up is warned of, in the files that use it', async t => {
    const files = {
      ...project(USUAL, { first, check: 'await signUp()' }),
      'unit.test.mjs': `import { test } from 'vitest'\ntest('needs no database', () => {})`,
    }
    const run = await inProject(t, files, VITEST)
    assertWarned(run)
    assert.match(run.output, /Await the set-up before/)
    assert.equal(run.output.match(/WARNING/g).length, 1)
    assertServed(await inProject(t, files, [...VITEST, 'unit']))
  })

  test('that connected before the set-up is warned of, even on the same server as the lease', async t => {
    const files = project(`await pool.query('SELECT'); ${USUAL}`, { first, check: 'await signUp()' })
    assertWarned(await inProject(t, files, VITEST))
    assertWarned(await inProject(t, files, VITEST, { env: () => ({ PGTEST_URL: server().url }) }))
  })

  test('whose address is not in the environment is warned of', async t => {
    const files = dev => ({
      ...project(USUAL, { check: 'await signUp()' }),
      'app.cjs': FILES['app.cjs'].replace(/process\.env\[.*?\]/, `'${dev.url}'`),
    })
    assertWarned(await inProject(t, files, VITEST, { env: () => ({ DATABASE_URL: '' }) }))
  })

  test('whose variable is overwritten after the set-up is warned of', async t => {
    const files = project(`const own = process.env.DATABASE_URL; ${USUAL}; process.env.DATABASE_URL = own`, {
      check: '',
    })
    assertWarned(
      await inProject(t, files, VITEST),
      'DATABASE_URL was changed after the set-up, and now names',
    )
  })

  test('that prefers DIRECT_URL, from the environment or from .env, gets the lease', async t => {
    const env = dev => ({ APP_READS: 'DIRECT_URL', DIRECT_URL: dev.url })
    assertServed(await inProject(t, project(USUAL), VITEST, { env }))
    const files = dev => ({ ...project(`${USUAL}; process.loadEnvFile()`), '.env': `DIRECT_URL=${dev.url}` })
    assertServed(await inProject(t, files, VITEST, { env: () => ({ APP_READS: 'DIRECT_URL' }) }))
  })

  test("is not led astray by the shell's PG* variables", async t => {
    const env = () => ({
      PGHOST: '127.0.0.1',
      PGPORT: String(server().port),
      PGUSER: 'somebody',
      PGUSERNAME: 'somebody',
      PGPASSWORD: 'wrong',
      PGDATABASE: 'postgres',
      PGHOSTADDR: '127.0.0.1',
      PGSERVICE: 'own',
      PGSSLMODE: 'verify-full',
      PGSSLNEGOTIATION: 'direct',
      PGCHANNELBINDING: 'require',
      PGREQUIREAUTH: 'gss',
      PGGSSENCMODE: 'require',
      PGTARGETSESSIONATTRS: 'standby',
    })
    const check = `expect((await signUp()).rows[0].id).toBe(1)
      const sql = (await import('postgres')).default()
      expect(await sql\`SELECT id FROM users\`).toEqual([{ id: 1 }])
      await sql.end()
      const psql = (await import('node:child_process')).execFileSync('psql', ['-XAtc', 'SELECT id FROM users'])
      expect(String(psql)).toBe('1\\n')`
    assertServed(await inProject(t, project(USUAL, { check }), VITEST, { env }))
  })

  test('of a second Supervisor is warned of, unless the env option gives it a variable', async t => {
    const twice = await inProject(t, project(`${USUAL}; await databasePerFile(second)`), VITEST)
    assert.match(twice.output, /DATABASE_URL has been set for two leased databases[\s\S]*the env option/)

    const check = `expect((await signUp()).rows[0].id).toBe(1)
      const reports = new pg.Client(process.env.REPORTS_URL)
      await reports.connect()
      expect((await reports.query("INSERT INTO users (email) VALUES ('a') RETURNING id")).rows).toEqual([{ id: 1 }])
      await reports.end()`
    for (const name of ['second', 'supervisor']) {
      const setUp = `${USUAL}; await databasePerFile(${name}, { env: db => ({ REPORTS_URL: db.url }) })`
      assertServed(await inProject(t, project(setUp, { check }), VITEST))
    }
  })
})

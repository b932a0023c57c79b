// Small projects whose DATABASE_URL names a stand-in for the developer's own database.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { supervisor } from '../db.js'
import { bin, ROOT, run, runtime, scratch } from './harness.js'

const SUPERVISOR = `new Supervisor({ migrator: sqlMigrations(${JSON.stringify(join(ROOT, 'migrations'))}) })`

export const FILES = {
  'db.cjs': `const { Supervisor, sqlMigrations } = require('pgtest-supervisor')
    exports.supervisor = ${SUPERVISOR}
    exports.second = ${SUPERVISOR}`,
  'app.cjs': `const { Pool } = require('pg')
    const pool = new Pool({ connectionString: process.env[process.env.APP_READS ?? 'DATABASE_URL'], allowExitOnIdle: true })
    exports.pool = pool
    exports.signUp = () => pool.query("INSERT INTO users (email) VALUES (gen_random_uuid()) RETURNING id")`,
  'app.test.cjs': `const { pool, signUp } = require('./app.cjs')
    process.stderr.write('the test file was loaded\\n')
    ;(globalThis.afterAll ?? after)(() => pool.end())
    for (const name of ['one', 'two']) {
      it(name, async () => {
        require('node:assert').equal((await signUp()).rows[0].id, 1)
      })
    }`,
}

/** Call at the top of a test file. `prepare` may change the server before the first test. */
export function withDevDatabases(prepare) {
  let server
  before(async () => {
    server = await startPrivateServer()
    prepare?.(server)
    await supervisor.ready()
  })
  after(async () => {
    server?.remove()
    await supervisor.close()
  })
  /** Runs `args` in a new project. The stand-in has the tables, and `isUntouched` compares its dumps. */
  async function inProject(t, files, args, { env = () => ({}), parent, program = process.execPath } = {}) {
    const dev = await devDatabase(server, 'CREATE TABLE users (id serial, email text)')
    const dumped = await dev.dump()
    const given = typeof files === 'function' ? files(dev) : files
    const cwd = scratch(t, { ...FILES, ...given }, parent)
    const result = await run(program, args, { DATABASE_URL: dev.url, ...env(dev) }, cwd)
    const isUntouched = JSON.stringify(await dev.dump()) === JSON.stringify(dumped)
    return { ...result, dev, cwd, isUntouched }
  }
  return { inProject, server: () => server }
}

export function assertServed({ status, output, isUntouched }) {
  assert.equal(status, 0, output)
  assert.doesNotMatch(output, /WARNING|two leased/)
  assert.ok(isUntouched)
}

const LOAD = `import { createRequire } from 'node:module'
  const require = createRequire(import.meta.url)\n`
const IMPORT_SUPERVISOR = `import { supervisor } from './db.cjs'\n`
const vitest = (...flags) => ({
  files: (options, tests) => ({
    'vitest.config.mjs': `export default { test: { setupFiles: ['setup.mjs'], include: ['*.spec.mjs'] } }`,
    'setup.mjs': `import { databasePerFile } from 'pgtest-supervisor/vitest'
      ${IMPORT_SUPERVISOR} await databasePerFile(supervisor, ${options})`,
    'a.spec.mjs': `import { afterAll, afterEach, beforeAll, describe, test } from 'vitest'\n${LOAD}${tests}`,
  }),
  args: [bin('vitest'), 'run', '--testTimeout=30000', ...flags],
})
const jest = (program, ...flags) => ({
  files: (options, tests) => ({
    'setup.cjs': `const { databasePerFile } = require('pgtest-supervisor/jest')
      module.exports = () => databasePerFile(require('./db.cjs').supervisor, ${options})`,
    'a.spec.cjs': tests,
  }),
  args: [
    program,
    `--config=${JSON.stringify({ testMatch: ['**/*.spec.cjs'], testTimeout: 30_000, setupFiles: ['./setup.cjs'] })}`,
    ...flags,
  ],
})
const globalDatabase = options => `import { globalDatabase } from 'pgtest-supervisor'
  ${IMPORT_SUPERVISOR} export const db = await globalDatabase(supervisor, ${options})\n`

/**
 * Each runner that has an entry point of ours. `files` takes the options of the set-up, as source, and tests that are
 * written with `test`, `describe`, `beforeAll`, `afterAll`, `afterEach` and `require`.
 */
export const FOLLOWED = {
  Vitest: vitest(),
  'Vitest with threads': vitest('--pool=threads'),
  Jest: jest(bin('jest')),
  Mocha: {
    files: (options, tests) => ({
      'hooks.cjs': `const { databasePerProcess } = require('pgtest-supervisor/mocha')
        exports.mochaHooks = () => databasePerProcess(require('./db.cjs').supervisor, ${options})`,
      'a.spec.cjs': `const [test, beforeAll, afterAll] = [it, before, after]\n${tests}`,
    }),
    args: [bin('mocha'), '--require=./hooks.cjs', '--timeout=30000', 'a.spec.cjs'],
  },
  'node:test': {
    files: (options, tests) => ({
      'setup.mjs': `import { databasePerFile } from 'pgtest-supervisor/node'
        ${IMPORT_SUPERVISOR} await databasePerFile(supervisor, ${options})`,
      'a.spec.mjs': `import { after as afterAll, afterEach, before as beforeAll, describe, test } from 'node:test'\n${LOAD}${tests}`,
    }),
    args: ['--import=./setup.mjs', '--test', '--test-reporter=spec', 'a.spec.mjs'],
  },
  Playwright: {
    files: (options, tests) => ({
      'playwright.config.mjs': `export default { testMatch: '*.spec.mjs', reporter: 'list' }`,
      'a.spec.mjs': `import { test as base } from '@playwright/test'
        import { databasePerWorker } from 'pgtest-supervisor/playwright'
        ${IMPORT_SUPERVISOR}${LOAD}
        const test = base.extend(databasePerWorker(supervisor, ${options}))
        const { afterAll, afterEach, beforeAll, describe } = test\n${tests}`,
    }),
    args: [bin('playwright'), 'test'],
  },
}

/** The runners that `globalDatabase` serves. Their tests have `test` and `require`. */
export const UNFOLLOWED = {
  Bun: {
    program: runtime('bun'),
    files: (options, tests) => ({
      'setup.mjs': `import { afterEach } from 'bun:test'\n${globalDatabase(options)}afterEach(() => db.reset())`,
      'a.spec.mjs': `import { test } from 'bun:test'\n${tests}`,
    }),
    args: ['test', '--timeout=30000', '--preload=./setup.mjs', './a.spec.mjs'],
  },
  Deno: {
    program: runtime('deno'),
    files: (options, tests) => ({
      'setup.mjs': `${globalDatabase(options)}Deno.test.afterEach(() => db.reset())`,
      'a.spec.mjs': `${LOAD}const test = (name, fn) => Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false })\n${tests}`,
    }),
    args: ['test', '-A', '--no-check', '--preload', './setup.mjs', 'a.spec.mjs'],
  },
  AVA: {
    files: (options, tests) => ({
      'package.json': JSON.stringify({
        ava: { require: ['./setup.mjs'], serial: true, timeout: '2m', failWithoutAssertions: false },
      }),
      'setup.mjs': globalDatabase(options),
      'a.spec.mjs': `import test from 'ava'
        import { db } from './setup.mjs'
        ${LOAD}test.afterEach.always(() => db.reset())\n${tests}`,
    }),
    args: [bin('ava'), 'a.spec.mjs'],
  },
}

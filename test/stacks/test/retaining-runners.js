// How each runner is set up for a global client, and how its test files call runners/retain/scenario.cjs.
// A `variant` differs too little from the entry before it to repeat every test.
import { bin, OLDER } from './harness.js'
import { JEST_29 } from './runners.js'

const awaited = (entry, options) => `import { databasePerFile } from 'pgtest-supervisor/${entry}'
  import { supervisor } from './db.cjs'
  await databasePerFile(supervisor, ${options})`

const vitest = (project, ...flags) => ({
  project,
  extension: 'mjs',
  command: [bin('vitest', project), 'run', '--no-file-parallelism', ...flags],
  filter: '--testNamePattern',
  hasConcurrentBlocks: true,
  setUp: options => ({
    'setup.mjs': awaited('vitest', options),
    'vitest.config.mjs': `export default { test: { setupFiles: ['setup.mjs'], testTimeout: 30000, hookTimeout: 30000 } }`,
  }),
  testFile: (scenario, suite) => `import * as vitest from 'vitest'
    import scenario from ${scenario}
    scenario.${suite}({
      ...vitest,
      describe: (name, body) => vitest.describe(name, { concurrent: ['quick', 'slow'].includes(name) }, body),
      test: Object.assign((name, body) => vitest.test(name, { concurrent: false }, body), { skip: vitest.test.skip }),
      retriedTest: (name, body) => vitest.test(name, { retry: 1 }, body),
      concurrentBlocks: vitest.describe,
    })`,
})

const jest = (program, list) => ({
  extension: 'cjs',
  command: [...program, '--runInBand', '--config=jest.json', '--runTestsByPath'],
  filter: '--testNamePattern',
  setUp: options => ({
    'setup.cjs': `const { databasePerFile } = require('pgtest-supervisor/jest')
      module.exports = () => databasePerFile(require('./db.cjs').supervisor, ${options})`,
    'jest.json': JSON.stringify({
      [list]: ['./setup.cjs'],
      testMatch: ['**/*.test.cjs'],
      testTimeout: 30000,
      transform: {},
    }),
  }),
  testFile: (scenario, suite) => `const scenario = require(${scenario})
    jest.retryTimes(${suite === 'troubled' ? 1 : 0})
    afterAll(scenario.close)
    scenario.${suite}({ describe, test, beforeAll, afterAll, beforeEach, retriedTest: test })`,
})

const mocha = (...flags) => ({
  extension: 'cjs',
  command: [bin('mocha'), '--require=./hooks.cjs', '--timeout=30000', ...flags],
  filter: '--grep',
  setUp: options => ({
    'hooks.cjs': `const { databasePerProcess } = require('pgtest-supervisor/mocha')
      exports.mochaHooks = () => databasePerProcess(require('./db.cjs').supervisor, ${options})`,
  }),
  testFile: (scenario, suite) => `after(require(${scenario}).close)
    require(${scenario}).${suite}({
      describe, test: it, beforeAll: before, afterAll: after, beforeEach,
      retriedTest: (name, body) => it(name, body).retries(1),
    })`,
})

export const RETAINING_RUNNERS = {
  Vitest: vitest(),
  'Vitest without isolation': { ...vitest(undefined, '--no-isolate'), variant: true },
  'Vitest 2': { ...vitest(OLDER), variant: true },
  Jest: jest([bin('jest')], 'setupFilesAfterEnv'),
  'Jest 29': { ...jest(JEST_29, 'setupFiles'), variant: true },
  Mocha: mocha(),
  'node:test': {
    extension: 'cjs',
    command: ['--import=./setup.mjs', '--test', '--test-concurrency=1'],
    filter: '--test-name-pattern',
    attempts: 1,
    hasConcurrentBlocks: true,
    setUp: options => ({ 'setup.mjs': awaited('node', options) }),
    testFile: (scenario, suite) => `const { describe, test, before, after, beforeEach } = require('node:test')
      require(${scenario}).${suite}({
        describe: (name, body) => describe(name, { concurrency: 1 }, body),
        test, beforeAll: before, afterAll: after, beforeEach, retriedTest: test,
        concurrentBlocks: (name, body) => describe(name, { concurrency: true }, body),
      })`,
  },
  Playwright: {
    extension: 'cjs',
    command: [bin('playwright'), 'test', '--workers=1', '--reporter=list', '--output=results'],
    filter: '--grep',
    // For Playwright, a test's file is the one that declares it.
    reportedFile: '../../runners/retain/scenario.cjs',
    setUp: options => ({
      'playwright.config.cjs': 'module.exports = {}',
      'fixtures.cjs': `const { databasePerWorker } = require('pgtest-supervisor/playwright')
        module.exports = require('@playwright/test').test.extend(databasePerWorker(require('./db.cjs').supervisor, ${options}))`,
    }),
    testFile: (scenario, suite) => `const test = require('./fixtures.cjs')
      require(${scenario}).${suite}({
        ...test, test,
        retriedTest: (name, body) => test.describe(() => {
          test.describe.configure({ retries: 1 })
          test(name, body)
        }),
      })`,
  },
}

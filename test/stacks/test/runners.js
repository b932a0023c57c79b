// How each runner is started. `tests` are those that its suite records, in each of the files a, b and c.
import { join } from 'node:path'
import { bin, OLDER } from './harness.js'

const COMMON = ['first', 'cleans up', 'last']
const RETRIED = ['retried', 'retried']
const FAILURES = ['fails an assertion', 'fails by a throw', 'fails by a timeout']

const paths = (folder, names, extension = 'js') =>
  names.map(name => `runners/${folder}/${name}.test.${extension}`)

const vitest = (...flags) => {
  const command = [bin('vitest'), 'run', '--maxWorkers=2', '--testTimeout=30000', ...flags]
  return {
    command: names => [...command, ...paths('vitest', names)],
    global: names => [
      ...command,
      '--config=runners/vitest/global/vitest.config.js',
      ...paths('vitest/global', names),
    ],
    tests: [...COMMON, ...RETRIED, 'faked', 'no fixture', 'hooked', 'one', 'two'],
    failures: [...FAILURES, 'fails a soft assertion', 'fails in its clean-up'],
  }
}

/** Jest would otherwise take the environment from the nearest node_modules, which is Jest 30's. */
export const JEST_29 = [
  bin('jest', OLDER),
  '--testMatch=**/*.test.cjs',
  `--env=${join(OLDER, 'node_modules', 'jest-environment-node')}`,
]

const jest = (extension, program, ...flags) => {
  const command = [...program, '--testTimeout=30000', ...flags]
  const setup = `--${program === JEST_29 ? 'setupFiles' : 'setupFilesAfterEnv'}=./runners/jest/global/setup.${extension}`
  return {
    command: names => [...command, '--runTestsByPath', ...paths('jest', names, extension)],
    global: names => [...command, setup, '--runTestsByPath', ...paths('jest/global', names, extension)],
    tests: [...COMMON, ...RETRIED, 'faked', 'with a callback', 'one', 'two'],
    failures: [...FAILURES, 'fails to assert', 'fails in its clean-up'],
  }
}

const mocha = (flags, closing) => {
  const command = hooks => [bin('mocha'), ...flags, `--require=runners/mocha/${hooks}.js`]
  return {
    command: names => [...command(names[0] === 'slow' ? 'slow-hooks' : 'hooks'), ...paths('mocha', names)],
    global: names => [...command('global/hooks'), ...closing, ...paths('mocha/global', names)],
    tests: [...COMMON, ...RETRIED],
    failures: [...FAILURES, 'fails by a timeout, and runs on'],
  }
}

// A `variant` differs too little from the entry before it to repeat the documented example and the slow build.
export const RUNNERS = {
  tap: {
    command: names => [
      bin('tap'),
      '--disable-coverage',
      '--allow-empty-coverage',
      '-j2',
      '-t120',
      '-Rtap',
      ...paths('tap', names),
    ],
    tests: [...COMMON, 'hooked'],
    failures: [...FAILURES, 'fails in a subtest', 'fails after a hook'],
  },
  'node:test': {
    command: names => ['--test', '--test-concurrency=2', ...paths('node', names)],
    tests: [...COMMON, 'hooked', 'hooked again', 'one', 'two'],
    failures: [...FAILURES, 'fails in a subtest', 'fails in its clean-up'],
  },
  'Vitest with forks': vitest('--pool=forks'),
  'Vitest with threads': { ...vitest('--pool=threads'), variant: true },
  'Jest as CommonJS': jest('cjs', [bin('jest')], '--detectOpenHandles'),
  'Jest 29': { ...jest('cjs', JEST_29, '--runInBand'), variant: true, databases: 3 },
  // Without the cache, Jest cannot know that the files are quick, and so uses its workers.
  'Jest as ESM': {
    ...jest(
      'js',
      ['--experimental-vm-modules', bin('jest')],
      '--maxWorkers=2',
      '--no-cache',
      // The default gives a worker half a second to exit, which a busy machine exceeds with nothing left open.
      '--workerGracefulExitTimeout=10000',
      '--transform={}',
    ),
    variant: true,
  },
  'Mocha in series': mocha([], ['runners/mocha/global/close.js']),
  'Mocha in parallel': { ...mocha(['--parallel', '--jobs=2'], []), variant: true },
  Playwright: {
    command: names => [
      bin('playwright'),
      'test',
      '--workers=2',
      '--reporter=list',
      ...paths('playwright', names),
    ],
    tests: [...COMMON, ...RETRIED],
    failures: FAILURES,
  },
}

export const VITEST_WITHOUT_ISOLATION = vitest('--no-isolate')
export const JEST_WITH_FORCED_EXIT = jest('cjs', [bin('jest')], '--runInBand', '--forceExit')

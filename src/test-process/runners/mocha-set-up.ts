import { PgtestError } from '../../errors.js'

/**
 * Stops the run if Mocha would ignore our root hooks, since the tests would then run on the developer's own
 * database. Mocha ignores them by not calling `mochaHooks`, so this has to be called when the entry point is loaded.
 */
export function refuseSkippedHooks(isSetUp: () => boolean): void {
  const file = Object.keys(require.cache).find(path => /[\\/]mocha[\\/]lib[\\/]mocha\.js$/.test(path))
  const prototype = file && require.cache[file]?.exports.prototype
  if (prototype && !prototype.rootHooks) {
    refuse(
      `pgtest-supervisor/mocha needs Mocha 8 or later, and this is Mocha ${prototype.version}. Upgrade Mocha.`,
    )
  }
  // Mocha defines its globals after it has loaded the files of --require, and before it loads the test files.
  const before: unknown = Reflect.get(globalThis, 'before')
  if (typeof before !== 'function') return
  before(function pgtest() {
    if (isSetUp()) return
    refuse(
      'No test was run, because they would have had no database. Mocha reads mochaHooks only from a file that is ' +
        'given to --require, and not from a test file or --file.',
    )
  })
}

function refuse(message: string): never {
  throw new PgtestError('INVALID_CONFIG', message)
}

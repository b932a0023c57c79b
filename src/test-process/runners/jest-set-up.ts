import { readFileSync } from 'node:fs'
import { PgtestError } from '../../errors.js'
import { isCircusLoaded } from './jest-circus.js'

const OLDEST_JEST = 29

/**
 * Stops a test file before it loads if Jest would skip our set-up, since its tests would then run on the
 * developer's own database. Jest skips it by not calling the function that a set-up file exports, so this has to
 * be called when the entry point is loaded.
 */
export function refuseSkippedSetUp(entryPoint: NodeModule, isSetUp: () => boolean): void {
  const major = jestMajorVersion()
  if (major === undefined) return
  if (major < OLDEST_JEST) {
    refuse(
      `pgtest-supervisor/jest needs Jest ${OLDEST_JEST} or later, and this is Jest ${major}. Upgrade Jest.`,
    )
  }
  let file = entryPoint
  while (file.parent) file = file.parent
  if (file === entryPoint || file === require.main) return

  const isCalled = major > 29 || !isCircusLoaded()
  whenLoaded(file, () => {
    if (isSetUp()) return
    const isDefault = typeof file.exports !== 'function'
    if (isDefault ? typeof file.exports?.default !== 'function' : isCalled) return
    const move = 'List this file under setupFiles instead, where Jest 29 does call it.'
    const problem = isDefault
      ? 'Jest never calls a default export. Write module.exports = () => databasePerFile(supervisor), or in ' +
        `TypeScript export = () => databasePerFile(supervisor). ${isCalled ? '' : move}`
      : `Jest 29 never calls a function that a file in setupFilesAfterEnv exports. ${move}`
    refuse(`No test was run, because ${file.filename} would not have given them a database. ${problem}`)
  })
}

/** Jest sets `loaded` as soon as a module has run, and an error from there counts as the module's own. */
function whenLoaded(file: NodeModule, check: () => void): void {
  Object.defineProperty(file, 'loaded', {
    configurable: true,
    get: () => false,
    set(value: boolean) {
      Object.defineProperty(file, 'loaded', { value, writable: true })
      check()
    },
  })
}

/** A project may have several versions installed, so this asks the one that is loading us. */
function jestMajorVersion(): number | undefined {
  const [, runtime] = /\((.*[\\/]jest-runtime)[\\/]build[\\/]/.exec(new Error().stack ?? '') ?? []
  try {
    return runtime
      ? Number.parseInt(JSON.parse(readFileSync(`${runtime}/package.json`, 'utf8')).version, 10)
      : undefined
  } catch {
    return undefined
  }
}

function refuse(message: string): never {
  throw new PgtestError('INVALID_CONFIG', message.trim())
}

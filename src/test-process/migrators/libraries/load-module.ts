import { pathToFileURL } from 'node:url'
import { codeOf, PgtestError } from '../../../errors.js'
import { blameLoading } from './blame.js'

/** The names of files that can hold a migration. */
export const SCRIPT = /(?<!\.d)\.[cm]?[jt]s$/

/** The file of an optional peer. */
export function findLibrary(specifier: string): string {
  try {
    return require.resolve(specifier)
  } catch (error) {
    const [name] = specifier.split('/')
    const message = `This migrator needs ${specifier}, which cannot be found. Run: npm install --save-dev ${name}`
    throw new PgtestError('INVALID_CONFIG', message, error)
  }
}

export function loadLibrary<T>(specifier: string): Promise<T> {
  return loadModule(findLibrary(specifier))
}

export function loadMigration<T>(path: string): Promise<T> {
  return loadModule<T>(path).catch(error => Promise.reject(blameLoading(path, error)))
}

/** `require` comes first, because Jest allows `import()` only behind a flag. */
export async function loadModule<T>(path: string): Promise<T> {
  try {
    return require(path)
  } catch (whyNotRequired) {
    return import(pathToFileURL(path).href).catch(error => {
      throw codeOf(error)?.startsWith('ERR_VM_DYNAMIC_IMPORT') ? whyNotRequired : error
    })
  }
}

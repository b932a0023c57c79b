import { existsSync, type Stats, statSync } from 'node:fs'
import { devNull } from 'node:os'
import { dirname, isAbsolute, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { codeOf, messageOf, PgtestError } from '../../../errors.js'
import { DIST_FOLDER } from '../../../installation.js'
import { foldersUpFrom } from '../../../shared/config/project.js'

/** The path meant by a string, a file URL, or a file URL in a string. `what` names the argument in errors. */
export function toPath(location: string | URL, what: string): string {
  // No instanceof: under Jest a URL may come from another realm.
  const isString = typeof location === 'string'
  const text: unknown = isString ? location : location?.href
  if (typeof text !== 'string' || text === '') {
    const given = text === '' ? 'an empty string' : typeof location
    throw new PgtestError('INVALID_MIGRATIONS', `${what} must be a path or a file URL, not ${given}.`)
  }
  if (isString && !/^file:\//i.test(text)) return text
  try {
    return servedByVitest(text) ?? fileURLToPath(text)
  } catch (error) {
    const message = `${what} must be a path or a file URL (${messageOf(error)}).`
    throw new PgtestError('INVALID_MIGRATIONS', message, error)
  }
}

/**
 * Under jsdom or happy-dom, Vite turns `new URL('x', import.meta.url)` into the address that a browser would ask
 * its server for: a path from the project's root, or else `/@fs` and an absolute one.
 */
function servedByVitest(url: string): string | undefined {
  const root: string | undefined = Reflect.get(globalThis, '__vitest_worker__')?.config?.root
  const { origin, pathname } = new URL(url)
  if (root === undefined || origin !== Reflect.get(globalThis, 'location')?.origin) return undefined
  if (pathname.startsWith('/@fs/')) return fileURLToPath(`file://${pathname.slice('/@fs'.length)}`)
  return join(root, decodeURIComponent(pathname))
}

/** The part of a path that comes before the first segment with a wildcard. */
const BEFORE_GLOB = /^(?:[^*?[{]*$|[^*?[{]*[\\/])/

/**
 * A relative path starts at the working directory. If nothing is there, it may start at the package of the file
 * that gave it, since a runner that is started at a workspace's root runs every package's tests from there.
 */
export function findPath(path: string): string {
  const literal = BEFORE_GLOB.exec(path)?.[0] ?? ''
  if (isAbsolute(path) || existsSync(resolve(literal))) return resolve(path)
  const folder = callersPackage()
  return folder && existsSync(resolve(folder, literal)) ? resolve(folder, path) : resolve(path)
}

function callersPackage(): string | undefined {
  const file = [...String(new Error().stack).matchAll(/^\s+at (?:.*? \(|async )?(.+?):\d+:\d+\)?$/gm)]
    .map(([, place = '']) => (place.startsWith('file:') ? fileURLToPath(place) : place))
    .find(place => isAbsolute(place) && !place.startsWith(DIST_FOLDER))
  return file && foldersUpFrom(dirname(file)).find(folder => existsSync(join(folder, 'package.json')))
}

const ABSENT = new Set<string | undefined>(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'])

export function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false })
  } catch (error) {
    if (ABSENT.has(codeOf(error))) return undefined
    throw new PgtestError('UNREADABLE_FILE', `Cannot read ${path} (${messageOf(error)}).`, error)
  }
}

/** Refuses a named pipe or a device, whose reading might never end. Any other fault shows when the file is read. */
export function requireFile(path: string): Stats | undefined {
  const stats = statIfPresent(path)
  const isDevice = stats?.isCharacterDevice() && stats.rdev !== statSync(devNull).rdev
  if (!stats?.isFIFO() && !isDevice) return stats
  const message = `${path} is ${isDevice ? 'a device' : 'a named pipe (FIFO)'}, not a file. Remove it, or save its text in a file.`
  throw new PgtestError('UNREADABLE_FILE', message)
}

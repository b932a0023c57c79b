import { existsSync } from 'node:fs'
import { dirname, isAbsolute, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { DIST_FOLDER } from '../../../installation.js'
import { foldersUpFrom } from '../../../shared/config/project.js'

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

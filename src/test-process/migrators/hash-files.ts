import { digestFiles } from './files/digest-files.js'
import { matchFiles } from './files/match-files.js'
import { toPath } from './files/paths.js'

/**
 * A hash of the sorted relative names and the contents of files, for a migrator's `hash()`. Each argument is
 * a file, a folder or a glob, and must match something; one that starts with `!` leaves files out.
 *
 * @example
 * const hash = hashFiles('db/migrations', 'db/seeds/*.json')
 */
export function hashFiles(...globs: (string | URL)[]): string {
  const patterns = globs.flat().map(glob => toPath(glob, 'Each argument of hashFiles()'))
  return digestFiles(matchFiles(patterns, process.cwd()))
}

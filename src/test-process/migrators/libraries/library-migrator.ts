import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { types } from 'node:util'
import { PgtestError } from '../../../errors.js'
import type { MigrationTarget, Migrator } from '../../../migrator.js'
import { digestFiles, type NamedFile } from '../files/digest-files.js'
import { matchFiles } from '../files/match-files.js'
import { findPath, requireFile, statIfPresent, toPath } from '../files/paths.js'
import { withOrigin } from '../origin.js'

/**
 * A migrator whose hash covers the files at `location`, any `moreFiles`, and the options. Hashing loads no library:
 * every test process hashes, but only one migrates.
 */
export function libraryMigrator(
  name: string,
  location: string | URL,
  options: object,
  migrate: (path: string, target: MigrationTarget) => Promise<void>,
  moreFiles: (path: string) => NamedFile[] = () => [],
): Migrator {
  const path = findPath(toPath(location, `The first argument of ${name}()`))
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new PgtestError('INVALID_CONFIG', `The second argument of ${name}() must be an object of options.`)
  }
  return withOrigin(() => [name, path, describeOptions(options)], {
    async hash(): Promise<string> {
      // A glob that matches all of a folder's files also runs those in its subfolders.
      const described = `${name} ${describeOptions(options)}${isFolder(path) ? '' : ' selected'}`
      return digestFiles([...matchFiles([path], path), ...moreFiles(path)], described)
    },
    async migrate(target: MigrationTarget): Promise<void> {
      refusePipesIn(path)
      await migrate(path, target)
    },
  })
}

/** The files that a glob or a file's path selects. Undefined for a folder, which each library reads in its own way. */
export function selectedBy(path: string): string[] | undefined {
  return isFolder(path) ? undefined : matchFiles([path], path).map(file => file.path)
}

export function isFolder(path: string): boolean {
  return statIfPresent(path)?.isDirectory() === true
}

/** A glob passes over a named pipe, but a library that lists the folder itself would wait on it for ever. */
function refusePipesIn(path: string): void {
  const names = isFolder(path) ? readdirSync(path) : []
  for (const name of names.filter(name => /\.(sql|[cm]?[jt]s)$/.test(name))) requireFile(join(path, name))
}

/** A project's own options say where its development database is, which must never be migrated by us. */
export function without<T extends object>(options: T, ...keys: string[]): T {
  return Object.fromEntries(Object.entries(options).filter(([key]) => !keys.includes(key))) as T
}

/** Text that changes when the options do. JSON alone would drop functions, classes, patterns and maps. */
function describeOptions(options: object): string {
  const seen = new Set<unknown>()
  return JSON.stringify(options, (_key, value) => {
    if (typeof value === 'function' || typeof value === 'bigint' || types.isRegExp(value))
      return String(value)
    if (typeof value !== 'object' || value === null) return value
    if (seen.has(value)) return '(repeated)'
    seen.add(value)
    if (types.isMap(value) || types.isSet(value)) return [...value]
    return Array.isArray(value) ? value : { ...value, '(class)': value.constructor?.name }
  })
}

import { readdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { PgtestError } from '../../errors.js'
import type { MigrationTarget, Migrator } from '../../migrator.js'
import { digestFiles } from '../files/digest-files.js'
import { matchFiles } from '../files/match-files.js'
import { requireFile } from '../files/require-file.js'
import { statIfPresent } from '../files/stat-if-present.js'
import { toPath } from '../files/to-path.js'
import { describeOptions } from './describe-options.js'

/**
 * A migrator whose hash covers the files at `location` and the options. Hashing loads no library: every test
 * process hashes, but only one migrates.
 */
export function libraryMigrator(
  name: string,
  location: string | URL,
  options: object,
  migrate: (path: string, target: MigrationTarget) => Promise<void>,
): Migrator {
  const path = resolve(toPath(location, `The first argument of ${name}()`))
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw new PgtestError('INVALID_CONFIG', `The second argument of ${name}() must be an object of options.`)
  }
  return {
    hash: async () => digestFiles(matchFiles([path], path), `${name} ${describeOptions(options)}`),
    async migrate(target: MigrationTarget): Promise<void> {
      refusePipesIn(path)
      await migrate(path, target)
    },
  }
}

/** A glob passes over a named pipe, but a library that lists the folder itself would wait on it for ever. */
function refusePipesIn(path: string): void {
  const names = statIfPresent(path)?.isDirectory() ? readdirSync(path) : []
  for (const name of names.filter(name => /\.(sql|[cm]?[jt]s)$/.test(name))) requireFile(join(path, name))
}

/** A project's own options say where its development database is, which must never be migrated by us. */
export function without<T extends object>(options: T, ...keys: string[]): T {
  return Object.fromEntries(Object.entries(options).filter(([key]) => !keys.includes(key))) as T
}

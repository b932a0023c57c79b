import { basename, join } from 'node:path'
import { PgtestError } from '../../../errors.js'
import { MAX_FILE_BYTES } from '../../../shared/sql/limits.js'
import type { NamedFile } from '../files/digest-files.js'
import { requireFile, statIfPresent } from '../files/paths.js'
import { drizzleLayout } from './drizzle-layout.js'
import { flywayLayout, isFlywayName } from './flyway-layout.js'
import { listFolder } from './list-folder.js'
import { numberedLayout } from './numbered-layout.js'

/**
 * The files to run, in order, for an absolute path to a folder of migrations or to one file. `named` are the names of
 * migrations that are wanted themselves, so that no baseline may stand in for them.
 */
export function findMigrations(path: string, named: readonly string[] = []): NamedFile[] {
  const stats = statIfPresent(path)
  if (!stats) {
    throw new PgtestError(
      'INVALID_MIGRATIONS',
      `There are no migrations at ${path}: it does not exist. A relative path starts at the working ` +
        "directory; new URL('./migrations', import.meta.url) starts at your file.",
    )
  }
  const files = stats.isDirectory()
    ? namesIn(path, named).map(name => ({ name, path: join(path, name) }))
    : [{ name: basename(path), path }]
  if (files.length === 0) {
    throw new PgtestError(
      'INVALID_MIGRATIONS',
      `There are no migrations in ${path}. Name the folder that holds the .sql files (or Prisma's folders, ` +
        "or Drizzle's meta folder). For migrations written in code, use commandMigrator().",
    )
  }
  for (const file of files) checkSize(file.path)
  return files
}

function namesIn(folder: string, named: readonly string[]): string[] {
  const journalled = drizzleLayout(folder)
  if (journalled) return journalled
  const listing = listFolder(folder)
  const numbered = numberedLayout(folder, listing)
  // Flyway's versions may all be in subfolders, but an archive of them does not outrank files at the top.
  const mayBeFlyway = numbered.some(isFlywayName) || numbered.every(name => /^(R__|\w+Migrate\b)/i.test(name))
  return (mayBeFlyway && flywayLayout(folder, named)) || numbered
}

function checkSize(path: string): void {
  if ((requireFile(path)?.size ?? 0) <= MAX_FILE_BYTES) return
  throw new PgtestError(
    'INVALID_MIGRATIONS',
    `${path} is larger than the limit of ${MAX_FILE_BYTES / 1024 ** 3} GiB. Dump with --schema-only, and ` +
      'add only the rows that tests need.',
  )
}

import { sep } from 'node:path'

const FLYWAY_VERSION = /^[VB](\d+(?:[._]\d+)*)(?:__|\.\w+$)/i
const LEADING_NUMBERS = /^\d+(?:[._-]\d+)*/
const ONLY_A_VERSION = /^V?(\d+(?:[._-]\d+)*)$/i
const OWN_FOLDER = /\/(migration|up)\.sql$/i
const EXTENSION = /\.\w+$/
const UP_AND_EXTENSION = /([._-]up)?\.\w+$/i

/**
 * Whether the migration at `path` is the one that a user means by `name`. That may be its file's name, with or
 * without the extension; the name of its own folder; either of those after the folders above it; or its version.
 */
export function isCalled(path: string, name: string): boolean {
  const file = `/${withSlashes(path)}`
  const migration = file.replace(OWN_FOLDER, '')
  const names = [file, migration, file.replace(EXTENSION, ''), file.replace(UP_AND_EXTENSION, '')]
  const ending = `/${withSlashes(name).replace(/^\.?\/|\/$/g, '')}`
  if (names.some(one => one.endsWith(ending))) return true

  const version = ONLY_A_VERSION.exec(name)?.[1]
  const ownName = migration.slice(migration.lastIndexOf('/') + 1)
  return version !== undefined && versionsOf(ownName).map(oneSpelling).includes(oneSpelling(version))
}

/** `01_2_0` and `1.2` are the same version. */
export function oneSpelling(version: string): string {
  const parts = version.split(/[._-]/).map(BigInt)
  while (parts.length > 1 && parts.at(-1) === 0n) parts.pop()
  return parts.join('.')
}

/**
 * Only Flyway marks where a version ends. Elsewhere `3_2024_backfill` is version 3 and `2024_01_15_users` is a date,
 * so any underscore or hyphen may be the end. Diesel also writes its dates without their hyphens.
 */
function versionsOf(name: string): string[] {
  const flyway = FLYWAY_VERSION.exec(name)?.[1]
  if (flyway) return [flyway]
  const groups = LEADING_NUMBERS.exec(name)?.[0].split(/[_-]/) ?? []
  const versions = groups.map((_, last) => groups.slice(0, last + 1).join('.'))
  return /^\d{4}-\d\d-\d\d/.test(name) ? [...versions, groups.join('')] : versions
}

function withSlashes(path: string): string {
  return path.replaceAll(sep, '/')
}

import { Problems } from '../../shared/config/problems.js'
import type { Range } from './layouts/select-range.js'

export interface SqlMigrationsOptions {
  /** Literal text to replace in each file, such as `{ ':APP_ROLE': 'visitor' }`. */
  readonly replace?: Readonly<Record<string, string>>
  /** Session settings at the start of each file, such as `{ search_path: 'app' }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>
  /** Runs only the migrations that come before this one: a file's or folder's name, or a version. */
  readonly before?: string | number
  /** Runs only this migration, and those after it. */
  readonly from?: string | number
}

/** The options, checked. */
export interface SqlOptions {
  readonly replace: ReadonlyMap<string, string>
  readonly settings: ReadonlyMap<string, string>
  readonly range: Range
}

export function readSqlOptions(given: unknown): SqlOptions {
  const problems = new Problems()
  // In `folders.map(sqlMigrations)`, the second argument is an index.
  const options =
    given === undefined || typeof given === 'number'
      ? {}
      : problems.object(given, "sqlMigrations()'s second argument", ['replace', 'settings', 'before', 'from'])
  const replace = readPairs(options.replace, "sqlMigrations()'s replace option", problems)
  const settings = readPairs(options.settings, "sqlMigrations()'s settings option", problems)
  if ([...settings.keys()].some(name => name.toLowerCase() === 'client_encoding')) {
    problems.add('sqlMigrations() cannot set client_encoding, since it always sends UTF-8. Remove it.')
  }
  const range = {
    from: readName(options.from, "sqlMigrations()'s from option", problems),
    before: readName(options.before, "sqlMigrations()'s before option", problems),
  }
  problems.throwIfAny()
  return { replace, settings, range }
}

function readName(given: unknown, source: string, problems: Problems): string | undefined {
  if (given === undefined) return undefined
  if ((typeof given === 'string' && given !== '') || Number.isSafeInteger(given)) return String(given)
  return problems.add(`${source} must be a migration's name or version, such as '3_split_names.sql' or '3'.`)
}

function readPairs(given: unknown, source: string, problems: Problems): Map<string, string> {
  const pairs = new Map<string, string>()
  if (given === undefined) return pairs
  // No instanceof, since under Jest an object may come from another realm. A Map would seem empty.
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    problems.add(`${source} must be a plain object whose values are strings.`)
    return pairs
  }
  for (const [key, value] of Object.entries(given as object)) {
    if (key === '') problems.add(`${source} has an empty key.`)
    else if (['string', 'number', 'boolean'].includes(typeof value)) pairs.set(key, String(value))
    else problems.add(`${source} must give "${key}" a string, not ${value === null ? null : typeof value}.`)
  }
  return pairs
}

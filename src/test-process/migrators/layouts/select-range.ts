import { relative } from 'node:path'
import { PgtestError } from '../../../errors.js'
import { byLikeness } from '../../../shared/support/suggest.js'
import type { NamedFile } from '../files/digest-files.js'
import { compareNames } from './compare-names.js'
import { isCalled } from './is-called.js'

const MOST_LISTED = 5

/** The options `from` and `before` of `sqlMigrations`. */
export interface Range {
  readonly from?: string
  readonly before?: string
}

/** Those of the files, which are in running order, that start at `from` and stop short of `before`. */
export function selectRange(files: readonly NamedFile[], { from, before }: Range): NamedFile[] {
  const start = from === undefined ? 0 : placeOf(files, 'from', from)
  const end = before === undefined ? files.length : placeOf(files, 'before', before)
  if (from !== undefined && start >= end) {
    throw new PgtestError(
      'INVALID_MIGRATIONS',
      `sqlMigrations() has nothing to run from "${from}" and before "${before}". Name an earlier migration in from, or a later one in before.`,
    )
  }
  return files.slice(start, end)
}

function placeOf(files: readonly NamedFile[], option: keyof Range, name: string): number {
  const matches = files.filter(({ path }) => isCalled(path, name))
  const [match] = matches
  if (match && matches.length === 1) return files.indexOf(match)

  const paths = matches.slice(0, MOST_LISTED).map(({ path }) => relative('.', path))
  const problem = match
    ? `matches ${matches.length} migrations. Give more of its name or path. The first are:\n  ${paths.join('\n  ')}`
    : `matches none of the migrations that run. The nearest are:\n  ${nearestTo(name, files).join('\n  ')}`
  throw new PgtestError('INVALID_MIGRATIONS', `sqlMigrations()'s ${option} option, "${name}", ${problem}`)
}

/** For a version, its neighbours in numerical order. For anything else, the names that are most alike. */
function nearestTo(name: string, files: readonly NamedFile[]): string[] {
  const names = files.map(file => file.name)
  if (!/^V?[\d._-]+$/i.test(name)) return byLikeness(name, names).slice(0, MOST_LISTED)
  const fromVersion = (text: string): string => text.replace(/^(.*\/)?[VB](?=\d)/i, '')
  const earlier = names.filter(one => compareNames(fromVersion(one), fromVersion(name)) < 0)
  const later = names.filter(one => !earlier.includes(one))
  return [...earlier.slice(-2), ...later.slice(0, 2)]
}

import { realpathSync } from 'node:fs'
import { join, posix } from 'node:path'
import { PgtestError } from '../../../errors.js'
import { compare, compareNames } from './compare-names.js'
import { isCalled, oneSpelling } from './is-called.js'
import { listFolder } from './list-folder.js'

const VERSIONED = /^V\d+([._]\d+)*(__.*)?\.\w+$/i
const BASELINE = /^B\d+([._]\d+)*__/i
const REPEATABLE = /^R__(.*)\.\w+$/i
const LOOKS_NUMBERED = /^V?\d/i
const BEFORE = /^beforeMigrate(__.*)?\.\w+$/i
const AFTER = /^afterMigrate(__.*)?\.\w+$/i

export function isFlywayName(name: string): boolean {
  return /^[VB]\d+([._]\d+)*__/i.test(name)
}

/** Flyway's order over a folder and its subfolders, or `undefined` if they hold nothing of Flyway's. */
export function flywayLayout(folder: string, named: readonly string[] = []): string[] | undefined {
  const names = walk(folder, '', new Set())
  const matching = (pattern: RegExp): string[] => names.filter(name => pattern.test(posix.basename(name)))
  const versioned = matching(VERSIONED).sort(byVersion)
  const wanted = versioned.filter(file => named.some(name => isCalled(join(folder, file), name)))
  const baseline = matching(BASELINE)
    .filter(start => wanted.every(file => byVersion(file, start) > 0))
    .sort(byVersion)
    .slice(-1)
  const repeatable = matching(REPEATABLE).sort(byDescription)
  if (baseline.length + versioned.length + repeatable.length === 0) return undefined

  const stray = matching(LOOKS_NUMBERED).find(name => !VERSIONED.test(posix.basename(name)))
  if (stray) {
    const message = `${join(folder, stray)} has no place among Flyway's files. Name it like V1__name.sql, or move it out.`
    throw new PgtestError('INVALID_MIGRATIONS', message)
  }
  for (const [at, name] of versioned.entries()) {
    const next = versioned[at + 1]
    if (next === undefined || versionOf(name) !== versionOf(next)) continue
    const message = `${name} and ${next} in ${folder} have the same version. Renumber one of them.`
    throw new PgtestError('INVALID_MIGRATIONS', message)
  }
  // On an empty database, the newest baseline stands in for every version up to its own.
  const later = versioned.filter(name => baseline.every(start => byVersion(name, start) > 0))
  return [...matching(BEFORE).sort(), ...baseline, ...later, ...repeatable, ...matching(AFTER).sort()]
}

function versionOf(name: string): string {
  return oneSpelling(/\d+([._]\d+)*/.exec(posix.basename(name))?.[0] ?? '')
}

function byVersion(a: string, b: string): number {
  return compareNames(versionOf(a), versionOf(b))
}

function byDescription(a: string, b: string): number {
  const description = (name: string): string => posix.parse(name).name.replaceAll('_', ' ')
  return compare(description(a), description(b)) || compare(a, b)
}

function walk(root: string, subfolder: string, visited: Set<string>): string[] {
  // A link may lead back up the tree.
  const folder = realpathSync(join(root, subfolder))
  if (visited.has(folder)) return []
  visited.add(folder)
  const { sqlFiles, folders } = listFolder(folder)
  return [
    ...sqlFiles.map(name => posix.join(subfolder, name)),
    ...folders.flatMap(name => walk(root, posix.join(subfolder, name), visited)),
  ]
}

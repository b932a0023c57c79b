import { basename, dirname, isAbsolute, relative, resolve, sep } from 'node:path'
import { PgtestError } from '../../../errors.js'
import type { NamedFile } from './digest-files.js'
import { statIfPresent } from './paths.js'

/** The files that the globs match, sorted by name. Each must match something, unless it starts with `!`. */
export function matchFiles(globs: readonly string[], cwd: string): NamedFile[] {
  const excludes = (glob: string): boolean => /^!(?!\()/.test(glob) && !statIfPresent(resolve(cwd, glob))
  const excluded = new Set(globs.filter(excludes).flatMap(glob => expand(glob.slice(1), cwd).paths))
  const files = new Map<string, NamedFile>()

  for (const glob of globs.filter(glob => !excludes(glob))) {
    const { base, paths } = expand(glob, cwd)
    const wanted = paths.filter(path => !excluded.has(path))
    if (wanted.length === 0) {
      const where = isAbsolute(glob) ? '' : ` in ${cwd}`
      const message = `No file matches "${glob}"${where}. Correct it, or edits to migrations would go unnoticed.`
      throw new PgtestError('INVALID_MIGRATIONS', message)
    }
    for (const path of wanted) {
      files.set(path, { path, name: withSlashes(relative(isAbsolute(glob) ? base : cwd, path)) })
    }
  }
  if (files.size === 0) {
    throw new PgtestError('INVALID_MIGRATIONS', 'There are no files to hash. Name a file, folder or glob.')
  }
  return [...files.values()].sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name))
}

/** As much of the glob as exists is taken literally, so that a folder called `app (old)` needs no escapes. */
export function expand(glob: string, cwd: string): { base: string; paths: string[] } {
  let base = resolve(cwd, glob)
  const stats = statIfPresent(base)
  if (stats && !stats.isDirectory()) return { base: dirname(base), paths: [base] }

  const pattern: string[] = []
  while (base !== dirname(base) && !statIfPresent(base)?.isDirectory()) {
    pattern.unshift(basename(base))
    base = dirname(base)
  }
  const { globSync } = require('tinyglobby') as typeof import('tinyglobby')
  const names = globSync(pattern.join('/') || '**', { cwd: base, dot: pattern.length === 0 })
  return { base, paths: names.map(name => resolve(base, name)) }
}

function withSlashes(path: string): string {
  return path.replaceAll(sep, '/')
}

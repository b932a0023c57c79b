import type { NamedFile } from '../files/digest-files.js'
import { findMigrations } from './find-migrations.js'
import { type Range, selectRange } from './select-range.js'

/** One of the paths given to `sqlMigrations`, and the files that run for it. */
export interface Step {
  readonly path: string
  readonly files: readonly NamedFile[]
}

/** A file that the list names by itself runs at that place, and not again with its folder. */
export function planMigrations(paths: readonly string[], range: Range = {}): Step[] {
  const named = [range.from ?? [], range.before ?? []].flat()
  const steps = paths.map(path => ({
    path,
    files: findMigrations(path, named).filter(file => file.path === path || !paths.includes(file.path)),
  }))
  const all = steps.flatMap(step => step.files)
  const selected = new Set(selectRange(all, range))
  return steps.map(({ path, files }) => ({ path, files: files.filter(file => selected.has(file)) }))
}

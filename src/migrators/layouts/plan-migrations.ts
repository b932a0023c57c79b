import type { NamedFile } from '../files/digest-files.js'
import { findMigrations } from './find-migrations.js'

/** One of the paths given to `sqlMigrations`, and the files that run for it. */
export interface Step {
  readonly path: string
  readonly files: readonly NamedFile[]
}

/** A file that the list names by itself runs at that place, and not again with its folder. */
export function planMigrations(paths: readonly string[]): Step[] {
  return paths.map(path => ({
    path,
    files: findMigrations(path).filter(file => file.path === path || !paths.includes(file.path)),
  }))
}

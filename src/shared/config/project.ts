import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'

/** The nearest folder with a package.json, or else the working directory. */
export function projectDirectory(): string {
  // Windows keeps a drive letter as it was typed, and editors start tests in `c:` where a terminal has `C:`.
  const here = process.cwd().replace(/^[a-z]:/, drive => drive.toUpperCase())
  const belowRoot = foldersUpFrom(here).slice(0, -1)
  return belowRoot.find(folder => existsSync(join(folder, 'package.json'))) ?? here
}

/** A folder and each of its ancestors, ending with the root of the file system. */
export function foldersUpFrom(folder: string): string[] {
  const parent = dirname(folder)
  return parent === folder ? [folder] : [folder, ...foldersUpFrom(parent)]
}

/**
 * Where a program in `start` may find `.env` files of these names, the nearest first. The search ends at the repository's
 * root, where a workspace keeps its own, or else at the outermost package.
 */
export function envFilesAbove(start: string, names: readonly string[]): string[] {
  const folders = foldersUpFrom(start)
  const root = folders.findIndex(folder => existsSync(join(folder, '.git')))
  const last = root >= 0 ? root : folders.findLastIndex(folder => existsSync(join(folder, 'package.json')))
  return folders.slice(0, Math.max(0, last) + 1).flatMap(folder => names.map(name => join(folder, name)))
}

import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'

/** The nearest folder with a package.json, or else the working directory. */
export function projectDirectory(): string {
  const belowRoot = foldersUpFrom(process.cwd()).slice(0, -1)
  return belowRoot.find(folder => existsSync(join(folder, 'package.json'))) ?? process.cwd()
}

/** A folder and each of its ancestors, ending with the root of the file system. */
export function foldersUpFrom(folder: string): string[] {
  const parent = dirname(folder)
  return parent === folder ? [folder] : [folder, ...foldersUpFrom(parent)]
}

import { relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { DIST_FOLDER } from '../../installation.js'

export interface SourceLine {
  readonly path: string
  readonly line: number
}

/** The lines in an error's stack that are the user's own code, from the innermost outwards. */
export function ownLinesOf({ stack = '' }: { readonly stack?: string }): SourceLine[] {
  return [...stack.matchAll(/^\s+at (?:.* \(|async )?(.+?):(\d+):\d+\)?$/gm)]
    .map(([, file = '', line]) => ({
      path: file.startsWith('file:') ? fileURLToPath(file) : file,
      line: Number(line),
    }))
    .filter(({ path }) => !path.startsWith(DIST_FOLDER) && !/^node:|node_modules/.test(path))
}

/** Such as `src/db.js:12`. */
export function describeLine({ path, line }: SourceLine): string {
  return `${relative('', path)}:${line}`
}

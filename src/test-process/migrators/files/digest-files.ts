import { createHash } from 'node:crypto'
import { readBytes } from '../../../shared/text/read-bytes.js'
import { requireFile } from './paths.js'

export interface NamedFile {
  /** Relative, with forward slashes, so that every checkout gives the same hash. */
  readonly name: string
  readonly path: string
}

/**
 * A hash of the files' names, order and contents. Reading is synchronous because every test process does it,
 * and for hundreds of small files that is several times faster than the thread pool.
 */
export function digestFiles(files: readonly NamedFile[], preamble = ''): string {
  const whole = createHash('sha256').update(`${preamble}\0`)
  for (const { name, path } of files) {
    requireFile(path)
    const contents = createHash('sha256')
    for (const bytes of readBytes(path)) contents.update(bytes)
    whole.update(`${name}\0${contents.digest('hex')}`)
  }
  return whole.digest('hex')
}

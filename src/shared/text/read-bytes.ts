import { closeSync, openSync, readSync } from 'node:fs'
import { messageOf, PgtestError } from '../../errors.js'

/** Small, because V8 sizes its young heap by what survives: with 32 KB, a big dump costs 15 MB more. */
const CHUNK_BYTES = 8 * 1024

/** A file's bytes, in chunks that share one buffer: each is valid only until the next is asked for. */
export function* readBytes(path: string): Generator<Buffer> {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES)
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, 'r')
    for (let length = readSync(descriptor, buffer); length > 0; length = readSync(descriptor, buffer)) {
      yield buffer.subarray(0, length)
    }
  } catch (error) {
    throw new PgtestError(
      'UNREADABLE_FILE',
      `Cannot read ${path} (${messageOf(error)}). Check that it is a file, and that this user may read it.`,
      error,
    )
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

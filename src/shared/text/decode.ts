import { PgtestError } from '../../errors.js'
import { countNewlines } from './count-newlines.js'
import { detectEncoding, type Encoding } from './encoding.js'
import { readBytes } from './read-bytes.js'

/**
 * The text of a UTF-8 or UTF-16 file, without its byte-order mark and with its line endings as they are.
 * Anything else is an `UNREADABLE_FILE` error, since a guessed code page would change data silently.
 */
export function readTextFile(path: string): string {
  return [...readTextChunks(path)].join('')
}

/** As `readTextFile`, a piece at a time, for files too big to hold. */
export function* readTextChunks(path: string): Generator<string> {
  let encoding: Encoding | undefined
  let held: Buffer = Buffer.alloc(0)
  let line = 1
  let atStart = true

  function refuse(cause: string): never {
    throw new PgtestError('UNREADABLE_FILE', `${path}:${line}: ${cause} Save the file as UTF-8.`)
  }

  function decode(bytes: Buffer, as: Encoding): string {
    const { text, valid } = as.decode(bytes)
    const nul = text.indexOf('\0')
    line += countNewlines(nul < 0 ? text : text.slice(0, nul))
    if (nul >= 0) refuse('this line holds a NUL character, so the file is binary or mixes encodings.')
    if (!valid) {
      refuse(
        `this line is not valid ${as.name}. The file may be damaged, or in a legacy code page such as ` +
          'Windows-1252, which cannot be told from the others.',
      )
    }
    const marked = atStart && text.startsWith('\uFEFF')
    atStart &&= text === ''
    return marked ? text.slice(1) : text
  }

  for (const chunk of readBytes(path)) {
    encoding ??= detectEncoding(chunk) ?? refuse('the file is in UTF-32, which is not supported.')
    const bytes = held.length > 0 ? Buffer.concat([held, chunk]) : chunk
    const whole = encoding.wholeLength(bytes)
    held = Buffer.from(bytes.subarray(whole))
    yield decode(bytes.subarray(0, whole), encoding)
  }
  if (encoding && held.length > 0) yield decode(held, encoding)
}

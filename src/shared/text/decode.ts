import { TextDecoder } from 'node:util'
import { PgtestError } from '../../errors.js'
import { countNewlines } from './newlines.js'
import { readBytes } from './read-bytes.js'

const SAMPLE_BYTES = 1024

type Encoding = 'UTF-8' | 'UTF-16LE' | 'UTF-16BE'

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
  let decoder: TextDecoder | undefined
  let line = 1
  let bytesRead = 0

  function refuse(at: number, cause: string): never {
    throw new PgtestError('UNREADABLE_FILE', `${path}:${at}: ${cause} Save the file as UTF-8.`)
  }

  /** Without bytes, it ends the stream. */
  function decode(as: Encoding, bytes?: Buffer): string {
    let text: string
    try {
      text = (decoder ??= new TextDecoder(as, { fatal: true })).decode(bytes, { stream: bytes !== undefined })
    } catch {
      const cause =
        'The file may be damaged, or in a legacy code page such as Windows-1252, which cannot be told from the others.'
      return refuse(lineOfFault(path, as, bytesRead), `this line is not valid ${as}. ${cause}`)
    }
    const nul = text.indexOf('\0')
    line += countNewlines(nul < 0 ? text : text.slice(0, nul))
    if (nul >= 0) refuse(line, 'this line holds a NUL character, so the file is binary or mixes encodings.')
    return text
  }

  for (const chunk of readBytes(path)) {
    encoding ??= encodingOf(chunk) ?? refuse(1, 'the file is in UTF-32, which is not supported.')
    yield decode(encoding, chunk)
    bytesRead += chunk.length
  }
  if (encoding) yield decode(encoding)
}

/** The encoding that a file's first bytes show, or `undefined` for UTF-32, which is not read. */
function encodingOf(head: Buffer): Encoding | undefined {
  const start = head.toString('hex', 0, 4)
  if (/^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)$/.test(start)) return undefined
  if (start.startsWith('fffe')) return 'UTF-16LE'
  if (start.startsWith('feff')) return 'UTF-16BE'

  // SQL and settings are mostly ASCII, so in UTF-16 without a mark every second byte is mostly zero.
  const sample = head.subarray(0, SAMPLE_BYTES)
  const zerosAt = (parity: number): number => sample.filter((byte, at) => !byte && at % 2 === parity).length
  const oddExcess = zerosAt(1) - zerosAt(0)
  if (Math.abs(oddExcess) <= sample.length / 4) return 'UTF-8'
  return oddExcess > 0 ? 'UTF-16LE' : 'UTF-16BE'
}

/** The decoder does not say where it failed. So the file is read again, a byte at a time after its sound start. */
function lineOfFault(path: string, encoding: Encoding, soundBytes: number): number {
  const decoder = new TextDecoder(encoding, { fatal: true })
  let line = 1
  let bytesRead = 0
  try {
    for (const chunk of readBytes(path)) {
      const pieces = bytesRead < soundBytes ? [chunk] : Array.from(chunk, byte => Buffer.of(byte))
      for (const piece of pieces) line += countNewlines(decoder.decode(piece, { stream: true }))
      bytesRead += chunk.length
    }
  } catch {
    // This is the fault that we were looking for.
  }
  return line
}

import { closeSync, fstatSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { StringDecoder } from 'node:string_decoder'

const SHOWN_BYTES = 16 * 1024

/**
 * Collects what a child process prints, in a file that has no name. A pipe would not do: it stays open for as long as
 * any grandchild holds it, and giving up on one takes a timer, which tests may have faked.
 */
export class OutputFile {
  readonly #folder = mkdtempSync(join(tmpdir(), 'pgtest-output-'))
  /** For the child's `stdio`. */
  readonly descriptor = openSync(join(this.#folder, 'log'), 'a+', 0o600)

  constructor() {
    // It is removed at once, so that nothing is left if this process is killed. The descriptor keeps the file alive.
    this.#remove()
  }

  /** The last lines. */
  readEnd(): string {
    const start = Math.max(0, fstatSync(this.descriptor).size - SHOWN_BYTES)
    const text = this.#read(start).toString().trimEnd()
    if (start === 0) return text
    // The cut may fall inside a password, whose remainder would not be masked.
    const firstWhole = text.indexOf('\n') + 1 || SHOWN_BYTES / 2
    return `[earlier output left out]\n${text.slice(firstWhole)}`
  }

  /** Every line, except any that is longer than what we show. Cutting one could leave part of a password. */
  *lines(): Generator<string> {
    const { size } = fstatSync(this.descriptor)
    const decoder = new StringDecoder()
    let unfinished = ''
    for (let start = 0; start < size; start += SHOWN_BYTES) {
      const lines = (unfinished + decoder.write(this.#read(start))).split(/[\r\n]/)
      unfinished = (lines.pop() as string).slice(0, SHOWN_BYTES)
      yield* lines.filter(line => line.length < SHOWN_BYTES)
    }
    if (unfinished.length < SHOWN_BYTES) yield unfinished
  }

  close(): void {
    closeSync(this.descriptor)
    this.#remove()
  }

  #read(start: number): Buffer {
    const buffer = Buffer.alloc(SHOWN_BYTES)
    return buffer.subarray(0, readSync(this.descriptor, buffer, 0, SHOWN_BYTES, start))
  }

  #remove(): void {
    try {
      rmSync(this.#folder, { recursive: true, force: true })
    } catch {
      // Windows may refuse while the file is open.
    }
  }
}

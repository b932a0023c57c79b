import { PgtestError } from '../../errors.js'
import { countNewlines } from '../text/newlines.js'
import { MAX_STATEMENT_CHARS } from './limits.js'

/**
 * A position in a script that arrives in chunks. It holds one block of whole lines at a time, so a pattern
 * that stays within a line never meets the edge of a chunk.
 */
export class ScriptCursor {
  readonly #file: string
  readonly #chunks: Iterator<string>
  #partialLine = ''
  #block = ''
  #at = 0
  #line = 1
  #countedTo = 0
  #marked: { line: number; from: number; earlier: string } | undefined

  constructor(file: string, chunks: Iterable<string>) {
    this.#file = file
    this.#chunks = chunks[Symbol.iterator]()
  }

  get line(): number {
    this.#line += countNewlines(this.#block.slice(this.#countedTo, this.#at))
    this.#countedTo = this.#at
    return this.#line
  }

  /** The next character, or `undefined` at the end of the script. */
  peek(): string | undefined {
    if (this.#at === this.#block.length) this.#nextBlock()
    return this.#block[this.#at]
  }

  /** Moves past a sticky pattern, if it matches here. */
  take(pattern: RegExp): string | undefined {
    this.peek()
    const from = this.#at
    pattern.lastIndex = from
    if (!pattern.test(this.#block)) return undefined
    this.#at = pattern.lastIndex
    return this.#block.slice(from, this.#at)
  }

  /** Moves past the next occurrence of a text or a global pattern, or else to the end of the script. */
  seek(target: string | RegExp): string | undefined {
    while (this.peek() !== undefined) {
      const found = typeof target === 'string' ? this.#passText(target) : this.#passMatch(target)
      if (found !== undefined) return found
    }
    return undefined
  }

  /** The text before the next match of a global pattern, in pieces. Returns whether there was a match. */
  *streamUntil(pattern: RegExp): Generator<string, boolean> {
    while (this.peek() !== undefined) {
      const from = this.#at
      const found = this.#passMatch(pattern)
      const piece = this.#block.slice(from, this.#at - (found?.length ?? 0))
      if (piece) yield piece
      if (found) return true
    }
    return false
  }

  /** Starts recording at `token`, which was just taken. */
  mark(token: string): void {
    this.#marked = { line: this.line, from: this.#at - token.length, earlier: '' }
  }

  /** Stops recording, and gives the text since `mark`. */
  cut(): { text: string; line: number } {
    const { line = this.line, from = this.#at, earlier = '' } = this.#marked ?? {}
    const text = earlier + this.#block.slice(from, this.#at)
    this.#marked = undefined
    this.#checkLength(text, line)
    return { text, line }
  }

  refuse(line: number, reason: string): never {
    throw new PgtestError('INVALID_MIGRATIONS', `${this.#file}:${line}: ${reason}`)
  }

  close(): void {
    this.#chunks.return?.()
  }

  #passText(text: string): string | undefined {
    const index = this.#block.indexOf(text, this.#at)
    this.#at = index < 0 ? this.#block.length : index + text.length
    return index < 0 ? undefined : text
  }

  #passMatch(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at
    const match = pattern.exec(this.#block)
    this.#at = match ? pattern.lastIndex : this.#block.length
    return match?.[0]
  }

  #nextBlock(): void {
    const line = this.line
    if (this.#marked) {
      this.#marked.earlier += this.#block.slice(this.#marked.from)
      this.#marked.from = 0
      this.#checkLength(this.#marked.earlier, this.#marked.line)
    }
    this.#at = this.#countedTo = 0
    this.#block = this.#partialLine
    this.#partialLine = ''
    for (let next = this.#chunks.next(); !next.done; next = this.#chunks.next()) {
      const end = next.value.lastIndexOf('\n') + 1
      this.#block += end > 0 ? next.value.slice(0, end) : next.value
      if (end > 0) {
        this.#partialLine = next.value.slice(end)
        return
      }
      this.#checkLength(this.#block, line)
    }
  }

  #checkLength(text: string, line: number): void {
    if (text.length <= MAX_STATEMENT_CHARS) return
    this.refuse(
      line,
      `this statement or line is longer than the limit of ${MAX_STATEMENT_CHARS / 1e6} million characters. ` +
        'Look for an unclosed quote, or split it up.',
    )
  }
}

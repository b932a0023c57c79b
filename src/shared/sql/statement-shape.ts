const HEAD_TOKENS = 8
const CREATES_ROUTINE = /^create (or replace )?(function|procedure) /

/** Follows one statement's tokens, just closely enough to know which semicolon ends it. */
export class StatementShape {
  #head = ''
  #tokens = 0
  #previous = ''
  #parentheses = 0
  #inAtomicBody = false
  #atBodyStatement = false
  #readsStdin = false

  /** The first few tokens, in lower case and without comments, each followed by a space. */
  get head(): string {
    return this.#head
  }

  get isEmpty(): boolean {
    return this.#tokens === 0
  }

  get readsStdin(): boolean {
    return this.#readsStdin
  }

  /** Semicolons also occur in a rule's parenthesised actions, and in a `BEGIN ATOMIC` body. */
  get endsAtSemicolon(): boolean {
    return this.#parentheses === 0 && !this.#inAtomicBody
  }

  add(token: string): void {
    if (this.#tokens++ < HEAD_TOKENS) this.#head += `${token.toLowerCase()} `
    if (token === '(') this.#parentheses++
    else if (token === ')') this.#parentheses = Math.max(0, this.#parentheses - 1)
    else if (this.#parentheses === 0) this.#addOutermost(token.toLowerCase())
  }

  #addOutermost(token: string): void {
    if (this.#inAtomicBody) {
      // The body's END stands where a statement would start. Pairing CASE with END instead, as psql does,
      // is misled by columns that are labelled `case` or `end`.
      this.#inAtomicBody = !(token === 'end' && this.#atBodyStatement)
      this.#atBodyStatement = token === ';'
    } else if (token === 'atomic' && this.#previous === 'begin') {
      this.#inAtomicBody = this.#atBodyStatement = CREATES_ROUTINE.test(this.#head)
    } else if (token === 'stdin' && this.#previous === 'from') {
      this.#readsStdin = this.#head.startsWith('copy ')
    }
    this.#previous = token
  }
}

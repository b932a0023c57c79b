import { normalizeNewlines } from '../text/newlines.js'
import { replaceText } from '../text/replace-text.js'
import { Directives } from './directives.js'
import { checkPsqlCommand } from './psql-commands.js'
import { ScriptCursor } from './script-cursor.js'
import { StatementShape } from './statement-shape.js'

export interface Statement {
  /** From its first token to its semicolon, if it has one. */
  readonly text: string
  readonly line: number
  /** The first few tokens, in lower case and without comments, each followed by a space. */
  readonly head: string
  /** The data of a `COPY … FROM stdin`. It is read from the script, so use it up before the next statement. */
  readonly copy?: { readonly line: number; readonly data: Iterable<string> }
}

export interface Script {
  /** For errors. */
  readonly file: string
  readonly chunks: Iterable<string>
  /** Literal text to replace before anything is split. */
  readonly replace?: ReadonlyMap<string, string>
  /** Asked at each string, since the statement before may have changed `standard_conforming_strings`. */
  standardStrings(): boolean
}

const LETTER = String.raw`A-Za-z_\x80-\uffff`
const TOKEN = new RegExp(
  [
    String.raw`[ \t\r\f\v]+`,
    String.raw`--[^\r\n]*`,
    String.raw`/\*`,
    String.raw`\\[^\r\n]*`, // a psql command
    `[eE]'`,
    String.raw`[${LETTER}][${LETTER}\d$]*`, // a word, within which $ opens no quote
    String.raw`\$(?:[${LETTER}][${LETTER}\d]*)?\$`,
    String.raw`\d+`,
    '[^]',
  ].join('|'),
  'y',
)
// Between statements, this also covers the byte-order marks of joined files and DOS's end-of-file mark.
// biome-ignore lint/suspicious/noControlCharactersInRegex: Ctrl-Z is that mark
const PADDING = /(?:[^\S\n]|\x1a){1,256}/y
const SPACE = /^[ \t\r\f\v]/
const REST_OF_COPY_LINE = /[^\S\n]*(--[^\n]*)?(\n|$)/y
const END_OF_COPY_DATA = /(?<![^\n])\\\.\r?(\n|$)/g

/**
 * The statements of a script's up sections. It reads no further than the statement that it yields, and looks
 * at each character a fixed number of times.
 */
export function* splitStatements(script: Script): Generator<Statement> {
  const { file, chunks, replace = new Map(), standardStrings } = script
  const cursor = new ScriptCursor(file, replaceText(normalizeNewlines(chunks), replace))
  const directives = new Directives(cursor)
  let shape = new StatementShape()
  let lineIsBlank = true
  // E'a''b', and E'a' with 'b' on the next line, are each one string, with escapes throughout.
  let afterEscapeString = false

  function* finish(): Generator<Statement> {
    if (shape.isEmpty) return
    const { head, readsStdin } = shape
    const { text, line } = cursor.cut()
    shape = new StatementShape()
    lineIsBlank ||= readsStdin
    afterEscapeString = false
    yield readsStdin ? { text, line, head, copy: openCopyData(cursor, line) } : { text, line, head }
  }

  function add(token: string): void {
    if (shape.isEmpty) cursor.mark(token)
    shape.add(token)
    const opensString = token.endsWith("'")
    afterEscapeString = opensString && (token !== "'" || afterEscapeString)
    if (opensString) skipQuoted(cursor, "'", afterEscapeString || !standardStrings())
    else if (token === '"' || (token.length > 1 && token.startsWith('$'))) skipQuoted(cursor, token, false)
  }

  try {
    for (;;) {
      if (shape.isEmpty && cursor.take(PADDING)) continue
      const token = cursor.take(TOKEN)
      if (token === undefined) break
      if (SPACE.test(token)) continue
      const startsLine = lineIsBlank
      lineIsBlank = token === '\n'

      if (token === '\n') continue
      if (token === ';' && shape.endsAtSemicolon) {
        yield* finish()
      } else if (token.startsWith('--')) {
        const ended = directives.read(token, startsLine)
        if (ended) yield* finish()
        if (ended === 'section') directives.skipDownSection()
        lineIsBlank = true
      } else if (token === '/*') {
        const line = cursor.line
        if (!skipBlockComment(cursor)) cursor.refuse(line, 'this /* comment is never closed. Add its */.')
      } else if (token.startsWith('\\')) {
        checkPsqlCommand(cursor, token, shape.isEmpty)
      } else {
        add(token)
      }
    }
    yield* finish()
  } finally {
    cursor.close()
  }
}

function openCopyData(cursor: ScriptCursor, statementLine: number): Statement['copy'] {
  if (cursor.take(REST_OF_COPY_LINE) === undefined) {
    cursor.refuse(cursor.line, 'COPY … FROM stdin must end its line. Start its data on the next one.')
  }
  function* data(): Generator<string> {
    if (yield* cursor.streamUntil(END_OF_COPY_DATA)) return
    cursor.refuse(
      statementLine,
      'the data of this COPY never ends, so the file may be cut short. End it with \\. alone on a line, ' +
        'with no space before or after it.',
    )
  }
  return { line: cursor.line, data: data() }
}

const QUOTE_OR_ESCAPE = /'|\\./gs
const COMMENT_EDGE = /\/\*|\*\//g

/**
 * Moves past the end of what `opener` began: a string, a quoted name or a dollar quote. A doubled quote needs
 * no care, since it reads as one string closing and the next opening.
 */
function skipQuoted(cursor: ScriptCursor, opener: string, backslashEscapes: boolean): void {
  if (!backslashEscapes) {
    cursor.seek(opener)
    return
  }
  while (cursor.seek(QUOTE_OR_ESCAPE)?.startsWith('\\'));
}

/** Moves past the end of a block comment, which may nest. Returns whether it had an end. */
function skipBlockComment(cursor: ScriptCursor): boolean {
  for (let depth = 1; depth > 0; ) {
    const edge = cursor.seek(COMMENT_EDGE)
    if (!edge) return false
    depth += edge === '/*' ? 1 : -1
  }
  return true
}

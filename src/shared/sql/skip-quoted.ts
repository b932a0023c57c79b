import type { ScriptCursor } from './script-cursor.js'

const QUOTE_OR_ESCAPE = /'|\\./gs
const COMMENT_EDGE = /\/\*|\*\//g

/**
 * Moves past the end of what `opener` began: a string, a quoted name or a dollar quote. A doubled quote needs
 * no care, since it reads as one string closing and the next opening.
 */
export function skipQuoted(cursor: ScriptCursor, opener: string, backslashEscapes: boolean): void {
  if (!backslashEscapes) {
    cursor.seek(opener)
    return
  }
  while (cursor.seek(QUOTE_OR_ESCAPE)?.startsWith('\\'));
}

/** Moves past the end of a block comment, which may nest. Returns whether it had an end. */
export function skipBlockComment(cursor: ScriptCursor): boolean {
  for (let depth = 1; depth > 0; ) {
    const edge = cursor.seek(COMMENT_EDGE)
    if (!edge) return false
    depth += edge === '/*' ? 1 : -1
  }
  return true
}

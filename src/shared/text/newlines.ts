export function countNewlines(text: string): number {
  let count = 0
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++
  return count
}

/**
 * Turns a CRLF or CR file into the LF file that it was saved from. The first line's ending decides: where
 * that is LF, a later carriage return is data (`pg_dump --inserts` writes them raw) and must stay.
 */
export function* normalizeNewlines(chunks: Iterable<string>): Generator<string> {
  let ending: string | undefined
  let held = ''

  function normalize(text: string): string {
    ending ??= /\r\n?|\n/.exec(text)?.[0]
    if (ending === '\r') return text.replace(/\r\n?/g, '\n')
    return ending === '\r\n' ? text.replaceAll('\r\n', '\n') : text
  }

  for (const chunk of chunks) {
    const text = held + chunk
    // The next chunk may start with this carriage return's line feed.
    held = text.endsWith('\r') ? '\r' : ''
    yield normalize(text.slice(0, text.length - held.length))
  }
  yield normalize(held)
}

/**
 * Replaces literal text in a stream of chunks. Where two keys match at one place the longer wins, and what was
 * put in is never searched again.
 */
export function* replaceText(
  chunks: Iterable<string>,
  replacements: ReadonlyMap<string, string>,
): Generator<string> {
  const keys = [...replacements.keys()].sort((a, b) => b.length - a.length)
  if (keys[0] === undefined) return yield* chunks
  const pattern = new RegExp(keys.map(escapeRegExp).join('|'), 'g')
  let held = ''

  /** Gives the result for the matches that start before `limit`, and holds the text after them. */
  function replaceBefore(limit: number): string {
    let result = ''
    let at = 0
    for (const { 0: key, index = 0 } of held.matchAll(pattern)) {
      if (index >= limit) break
      result += held.slice(at, index) + replacements.get(key)
      at = index + key.length
    }
    const end = Math.max(at, limit)
    result += held.slice(at, end)
    held = held.slice(end)
    return result
  }

  for (const chunk of chunks) {
    held += chunk
    // A key that starts near the end may go on in the next chunk.
    yield replaceBefore(held.length - keys[0].length + 1)
  }
  yield replaceBefore(held.length)
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
}

/** Comparing takes time in proportion to the length, and no name is longer than this. */
const LONGEST_WORD = 200

/** ` Did you mean "x"?` for the candidates nearest to `word`, or nothing if none is near. */
export function suggest(word: string, candidates: Iterable<string>): string {
  const near = nearest(word, candidates)
  return near.length === 0 ? '' : ` Did you mean ${near.map(name => `"${name}"`).join(' or ')}?`
}

export function nearest(word: string, candidates: Iterable<string>): string[] {
  const typed = word.slice(0, LONGEST_WORD).toLowerCase()
  const allowed = Math.max(1, Math.min(3, Math.floor(typed.length / 3)))
  const scored = [...new Set(candidates)].map(name => {
    const known = name.toLowerCase()
    const shortened = typed.length > 2 && (known.startsWith(typed) || typed.startsWith(known))
    return { name, edits: Math.min(editsBetween(typed, known), shortened ? allowed : Infinity) }
  })
  const fewest = Math.min(allowed, ...scored.map(({ edits }) => edits))
  return scored
    .filter(({ edits }) => edits === fewest)
    .slice(0, 3)
    .map(({ name }) => name)
}

/** All the candidates, starting with those that have `word` in them, and then by how many edits away they are. */
export function byLikeness(word: string, candidates: readonly string[]): string[] {
  const typed = word.slice(0, LONGEST_WORD).toLowerCase()
  return candidates
    .map(name => {
      const known = name.toLowerCase()
      return { name, edits: known.includes(typed) ? 0 : editsBetween(typed, known) }
    })
    .sort((a, b) => a.edits - b.edits)
    .map(({ name }) => name)
}

/** Insertions, deletions, substitutions and swaps of neighbours, one edit each. */
function editsBetween(a: string, b: string): number {
  const table: number[][] = []
  const cell = (i: number, j: number): number => table[i]?.[j] ?? Infinity
  for (let i = 0; i <= a.length; i++) {
    const row = [i]
    table.push(row)
    for (let j = 1; j <= b.length; j++) {
      const swapped = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
      const substitution = cell(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1)
      const swap = swapped ? cell(i - 2, j - 2) + 1 : Infinity
      row.push(Math.min(cell(i - 1, j) + 1, cell(i, j - 1) + 1, substitution, swap))
    }
  }
  return cell(a.length, b.length)
}

import type { RowDigest } from './table-reader.js'
import type { Sides } from './with-sides.js'

/** Where a row is on each side. An added row has no `before`, and a removed row no `after`. */
export type Match = Partial<Sides<string>>

export interface Matches {
  readonly added: Match[]
  readonly changed: Match[]
  readonly removed: Match[]
}

/** Pairs rows by their key. Without a key, only equal rows are paired, so a change is a removal and an addition. */
export function matchRows({ before, after }: Sides<readonly RowDigest[]>, hasKey: boolean): Matches {
  const identityOf = ({ key, hash }: RowDigest): string => (hasKey ? key : hash)
  const unpaired = new Map<string, RowDigest[]>()
  for (const row of before) {
    const twins = unpaired.get(identityOf(row))
    if (twins) twins.push(row)
    else unpaired.set(identityOf(row), [row])
  }
  const added: Match[] = []
  const changed: Match[] = []
  for (const row of after) {
    const old = unpaired.get(identityOf(row))?.pop()
    if (!old) added.push({ after: row.ctid })
    else if (old.hash !== row.hash) changed.push({ before: old.ctid, after: row.ctid })
  }
  return { added, changed, removed: [...unpaired.values()].flat().map(({ ctid }) => ({ before: ctid })) }
}

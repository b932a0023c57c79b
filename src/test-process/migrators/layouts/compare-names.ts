const PART = /\d+|\p{L}+/gu

/** Orders names as people number them: 2 before 10, `1_a` before `1.1_a`, and the same in every locale. */
export function compareNames(a: string, b: string): number {
  const left = a.toLowerCase().match(PART) ?? []
  const right = b.toLowerCase().match(PART) ?? []
  for (const [at, part] of left.entries()) {
    const other = right[at]
    const order = other === undefined ? 1 : compareParts(part, other, at === 0)
    if (order !== 0) return order
  }
  return left.length - right.length || compare(a, b)
}

export function compare<T extends string | bigint>(a: T, b: T): number {
  return Number(a > b) - Number(a < b)
}

function compareParts(a: string, b: string, leading: boolean): number {
  const aIsNumber = /^\d/.test(a)
  const bIsNumber = /^\d/.test(b)
  if (aIsNumber && bIsNumber) return compare(BigInt(a), BigInt(b))
  if (aIsNumber === bIsNumber) return compare(a, b)
  // Numbered files precede `seed.sql`, but further on a number extends the version.
  return aIsNumber === leading ? -1 : 1
}

/**
 * The error for a query's value that cannot be turned into JSON, such as an object that holds a BigInt. Older
 * versions of pg meet it halfway through sending the query, and their client then hangs.
 */
export function unsendableValueIn([query, values]: readonly unknown[]): Error | undefined {
  const given = Array.isArray(values) ? values : (query as { values?: unknown } | undefined)?.values
  try {
    for (const value of Array.isArray(given) ? given.flat(Number.POSITIVE_INFINITY) : []) {
      const becomesJson = typeof value === 'object' && !ArrayBuffer.isView(value) && !value?.toPostgres
      if (becomesJson) JSON.stringify(value)
    }
    return undefined
  } catch (error) {
    return error as Error
  }
}

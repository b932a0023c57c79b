const prepareValue: ((value: unknown) => unknown) | undefined = hangsOnBadValues()
  ? require('pg/lib/utils.js').prepareValue
  : undefined

/**
 * The error for a query's value that cannot be sent, such as an object that holds a BigInt. Before version 8.22, pg
 * meets it halfway through sending the query, and its client then hangs. Later versions are left to find it.
 */
export function unsendableValueIn([query, values]: readonly unknown[]): Error | undefined {
  const given = Array.isArray(values) ? values : (query as { values?: unknown } | undefined)?.values
  if (!prepareValue || !Array.isArray(given)) return undefined
  try {
    for (const value of given) prepareValue(value)
    return undefined
  } catch (error) {
    return error as Error
  }
}

function hangsOnBadValues(): boolean {
  try {
    const [major, minor] = require('pg/package.json').version.split('.').map(Number)
    return major === 8 && minor < 22
  } catch {
    // Only older versions keep this file to themselves.
    return true
  }
}

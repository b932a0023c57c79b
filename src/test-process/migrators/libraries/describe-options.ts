import { types } from 'node:util'

/** Text that changes when the options do. JSON alone would drop functions, classes, patterns and maps. */
export function describeOptions(options: object): string {
  const seen = new Set<unknown>()
  return JSON.stringify(options, (_key, value) => {
    if (typeof value === 'function' || typeof value === 'bigint' || types.isRegExp(value))
      return String(value)
    if (typeof value !== 'object' || value === null) return value
    if (seen.has(value)) return '(repeated)'
    seen.add(value)
    if (types.isMap(value) || types.isSet(value)) return [...value]
    return Array.isArray(value) ? value : { ...value, '(class)': value.constructor?.name }
  })
}

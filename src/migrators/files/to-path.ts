import { fileURLToPath } from 'node:url'
import { messageOf, PgtestError } from '../../errors.js'

/** The path meant by a string, a file URL, or a file URL in a string. `what` names the argument in errors. */
export function toPath(location: string | URL, what: string): string {
  // No instanceof: under Jest a URL may come from another realm.
  const isString = typeof location === 'string'
  const text: unknown = isString ? location : location?.href
  if (typeof text !== 'string' || text === '') {
    const given = text === '' ? 'an empty string' : typeof location
    throw new PgtestError('INVALID_MIGRATIONS', `${what} must be a path or a file URL, not ${given}.`)
  }
  if (isString && !/^file:\//i.test(text)) return text
  try {
    return fileURLToPath(text)
  } catch (error) {
    const message = `${what} must be a path or a file URL (${messageOf(error)}).`
    throw new PgtestError('INVALID_MIGRATIONS', message, error)
  }
}

import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { messageOf, PgtestError } from '../../../errors.js'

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
    return servedByVitest(text) ?? fileURLToPath(text)
  } catch (error) {
    const message = `${what} must be a path or a file URL (${messageOf(error)}).`
    throw new PgtestError('INVALID_MIGRATIONS', message, error)
  }
}

/**
 * Under jsdom or happy-dom, Vite turns `new URL('x', import.meta.url)` into the address that a browser would ask
 * its server for: a path from the project's root, or else `/@fs` and an absolute one.
 */
function servedByVitest(url: string): string | undefined {
  const root: string | undefined = Reflect.get(globalThis, '__vitest_worker__')?.config?.root
  const { origin, pathname } = new URL(url)
  if (root === undefined || origin !== Reflect.get(globalThis, 'location')?.origin) return undefined
  if (pathname.startsWith('/@fs/')) return fileURLToPath(`file://${pathname.slice('/@fs'.length)}`)
  return join(root, decodeURIComponent(pathname))
}

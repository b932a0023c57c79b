export const LOGIN_METHODS = ['password', 'md5', 'scram-sha-256', 'gss', 'sspi', 'oauth', 'none'] as const

export type LoginMethod = (typeof LOGIN_METHODS)[number]

/** Reads libpq's `require_auth`: a list of methods, or of methods that each follow a `!`. Undefined if it is neither. */
export function methodsAllowedBy(list: string): LoginMethod[] | undefined {
  const mark = list.startsWith('!') ? '!' : ''
  const entries = list.split(',')
  if (!entries.every(entry => LOGIN_METHODS.some(method => entry === mark + method))) return undefined
  return LOGIN_METHODS.filter(method => entries.includes(mark + method) === (mark === ''))
}

import { messageOf } from '../../errors.js'

/** An error's message, with PostgreSQL's own words where a library has left them in `cause` or in `detail`. */
export function describeError(error: unknown): string {
  const { cause } = (error ?? {}) as { cause?: unknown }
  const { message, detail } = [cause, error].find(isFromServer) ?? {}
  const own = messageOf(error)
  return [own, ...[message, detail].filter(text => text && !own.includes(text))].join('\n')
}

function isFromServer(error: unknown): error is { message?: string; detail?: string } {
  return typeof error === 'object' && error !== null && 'severity' in error
}

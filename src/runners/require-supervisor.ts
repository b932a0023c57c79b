import type { Supervisor } from '../client/supervisor.js'
import { PgtestError } from '../errors.js'

/** It does not use `instanceof`, because a runner may have loaded this package twice. */
export function requireSupervisor(given: Supervisor, caller: string): void {
  if (typeof given?.finishFile === 'function') return
  const message = `${caller}() takes a Supervisor, as in ${caller}(new Supervisor({ migrator })).`
  throw new PgtestError('INVALID_CONFIG', message)
}

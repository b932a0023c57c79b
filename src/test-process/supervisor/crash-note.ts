import { runInThisContext } from 'node:vm'
import { messageOf } from '../../errors.js'
import { type DroppedObject, findLost, lostObjectNotice } from '../../shared/link/lost-objects.js'
import { say } from '../../shared/support/say.js'

/**
 * Explains an uncaught error that names an object which a reset has dropped. Such an error, as from a queue's poller,
 * may end the process before any test fails, and before the keeper could say anything.
 */
export class CrashNote {
  readonly #dropped = new Map<string, DroppedObject>()
  /** The `process` that Jest gives its tests is a copy, which gets no events. */
  readonly #process: NodeJS.Process = runInThisContext('globalThis.process') ?? process

  constructor() {
    this.#process.on('uncaughtExceptionMonitor', this.#explain)
  }

  add(objects: readonly DroppedObject[]): void {
    for (const object of objects) this.#dropped.set(object.name, object)
  }

  stop(): void {
    this.#process.off('uncaughtExceptionMonitor', this.#explain)
  }

  readonly #explain = (error: Error | undefined): void => {
    // Some libraries wrap the driver's error.
    const lost = findLost(`${messageOf(error)}\n${messageOf(error?.cause)}`, this.#dropped)
    if (!lost) return
    this.#dropped.delete(lost.object.name)
    say(lostObjectNotice({}, lost.cause))
  }
}

import type { EventEmitter } from 'node:events'
import type { Client } from 'pg'
import { later } from '../../shared/support/time.js'

const GRACE_MS = 30_000

/** How many evictions are under way or recent, by database. */
const expected = new Map<string, number>()
const muffled = new Set<EventEmitter>()

/**
 * The keeper asks for this before it ends connections that a test left open or in a transaction, or that came
 * past the gateway. pg reports the loss as an `error` event, and if nobody listens Node kills the process, failing
 * whichever test runs then. For this database alone, and for a short time, such an unheard event is dropped. The
 * client's queries still reject.
 */
export function expectEviction(database: string): void {
  const pg = findPg()
  if (!pg) return
  muffle(pg.Client.prototype, client => client)
  muffle(pg.Pool.prototype, (_pool, args) => args[1])
  expected.set(database, (expected.get(database) ?? 0) + 1)
  later(GRACE_MS, () => {
    const others = (expected.get(database) ?? 1) - 1
    if (others > 0) expected.set(database, others)
    else expected.delete(database)
  })
}

function findPg(): typeof import('pg') | undefined {
  try {
    return require('pg')
  } catch {
    // Jest refuses `require` between tests. If pg has not been loaded by then, it has no clients.
    return require.cache[require.resolve('pg')]?.exports
  }
}

function muffle(
  prototype: EventEmitter,
  clientOf: (emitter: EventEmitter, args: unknown[]) => unknown,
): void {
  const { emit } = prototype
  if (muffled.has(prototype)) return
  muffled.add(prototype)
  prototype.emit = function (this: EventEmitter, event: string | symbol, ...args: unknown[]): boolean {
    const unheard = event === 'error' && this.listenerCount('error') === 0
    if (unheard && expected.has((clientOf(this, args) as Client | undefined)?.database ?? '')) return false
    return emit.call(this, event, ...args)
  }
}

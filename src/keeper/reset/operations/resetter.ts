import type { SessionFacts } from '../context.js'
import type { Watcher } from '../detect/watcher.js'
import type { Inventory } from '../inventory.js'
import type { Layer } from '../layer.js'

/**
 * Resets one database again and again. If a reset throws, for whatever reason, the database is replaced by a new
 * clone.
 */
export interface Resetter {
  /**
   * Readies a new clone. With a layer, which was taken from an earlier clone, it also brings this clone to that
   * state.
   */
  prepare(sessions: SessionFacts, layer?: Layer): Promise<void>
  /** Lets the pool read the counters in the same round trip as its own inspection of the database. */
  readonly watcher?: Pick<Watcher, 'readCountersEarly'>
  /** Returns to a layer that `takeLayer` gave, or with none to the start. */
  reset(sessions: SessionFacts, layer?: Layer): Promise<void>
  /** The present state, or undefined if memory cannot hold it. Only a reset that is exact has layers. */
  takeLayer?(sessions: SessionFacts): Promise<Layer | undefined>
  /** By name, how many rows differ in each table from what a reset would leave. It changes nothing. */
  changedTables?(): Promise<Record<string, number>>
  /** The schema as it is now, if it can differ from the template's. */
  readonly schema?: Inventory
  /**
   * For PGTEST_VERIFY: what the last reset should have removed and did not. Without this, contents are compared
   * instead.
   */
  leftovers?(): Promise<string[]>
}

import type { SessionFacts } from '../context.js'
import type { Watcher } from '../detect/watcher.js'
import type { Inventory } from '../inventory.js'
import type { Layer } from '../layer.js'

/** Resets one database again and again. Whatever it throws, the database is replaced. */
export interface Resetter {
  /** Readies a new clone, and brings it to a layer that was taken of another. */
  prepare(sessions: SessionFacts, layer?: Layer): Promise<void>
  /** What finds a test's changes, so that its first step can share a round trip with the inspection before it. */
  readonly watcher?: Pick<Watcher, 'readCountersEarly'>
  /** Returns to a layer that `takeLayer` gave, or with none to the start. */
  reset(sessions: SessionFacts, layer?: Layer): Promise<void>
  /** The present state, or undefined if memory cannot hold it. Only a reset that is exact has layers. */
  takeLayer?(sessions: SessionFacts): Promise<Layer | undefined>
  /** By name, how many rows differ in each table from what a reset would leave. It changes nothing. */
  changedTables?(): Promise<Record<string, number>>
  /** The schema as it is now, if it can differ from the template's. */
  readonly schema?: Inventory
  /** What the last reset should have removed and did not, if that is not "any difference from the first lease". */
  leftovers?(): Promise<string[]>
}

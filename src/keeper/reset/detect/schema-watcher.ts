import type { Script } from '../../../shared/server/script.js'
import { qualified } from '../../../shared/server/sql.js'
import type { ResetContext } from '../context.js'
import type { Inventory } from '../inventory.js'
import { type Catalog, differing, haveSameCount, type Prints, printsQuery, readDigests } from './catalogs.js'

/** Temporary tables and DDL leave dead rows in the catalogs, and the embedded server has no autovacuum. */
const WRITES_BETWEEN_VACUUMS = 25

/**
 * The catalogs with dead rows, and how often they were written to. It is kept by database, because under truncate and
 * drop each new schema gets a new SchemaWatcher.
 */
const backlogs = new WeakMap<ResetContext, { readonly catalogs: Set<Catalog>; writes: number }>()

/** Tells whether the catalogs still hold what they held at the start. */
export class SchemaWatcher {
  /** The prints that were last found to be right. */
  prints: Prints
  readonly #context: ResetContext
  readonly #digests: Prints

  constructor(context: ResetContext, { prints, digests }: Pick<Inventory, 'prints' | 'digests'>) {
    this.#context = context
    this.prints = prints
    this.#digests = digests
  }

  named(names: Iterable<string>): Catalog[] {
    const wanted = new Set(names)
    return this.#context.template.catalogs.filter(({ name }) => wanted.has(name))
  }

  /**
   * The names of the catalogs that differ, given their present prints. A row that was written again with the
   * same values, as when a trigger is switched off and on, is no difference.
   */
  async differing(current: Prints): Promise<string[]> {
    const suspects = differing(current, this.prints)
    if (suspects.some(name => !haveSameCount(current[name], this.#digests[name]))) return suspects
    const changed = differing(
      await readDigests(this.#context.connection, this.named(suspects)),
      this.#digests,
    )
    if (changed.length === 0) this.prints = { ...this.prints, ...current }
    return changed
  }

  /** Whether this catalog can be compared by content, so that its print need not be recorded after a write of ours. */
  hasDigest({ name }: Catalog): boolean {
    return name in this.#digests
  }

  /** Adds a step that records the prints of these catalogs as the right ones. Use it after our own writes to them. */
  accept(script: Script, catalogs: readonly Catalog[]): void {
    if (catalogs.length === 0) return
    script.addOne<Prints>({ text: printsQuery(catalogs), keepPlan: true }, prints => {
      this.prints = { ...this.prints, ...prints }
    })
  }

  /** Call after each test that left dead rows in these catalogs. */
  async vacuumSometimes(written: readonly Catalog[]): Promise<void> {
    if (written.length === 0) return
    const backlog = backlogs.get(this.#context) ?? { catalogs: new Set(), writes: 0 }
    backlogs.set(this.#context, backlog)
    for (const catalog of written) backlog.catalogs.add(catalog)
    if (++backlog.writes < WRITES_BETWEEN_VACUUMS) return
    backlogs.delete(this.#context)
    await this.#context.connection.run(`VACUUM ${[...backlog.catalogs].map(qualified)}`)
  }
}

import type { Inventory, Table } from './inventory.js'

/** How a schema's tables hang together, with partitioned tables resolved into their partitions. */
export class References {
  readonly #tables: ReadonlyMap<number, Table>
  readonly #partitions = new Map<number, Table[]>()
  readonly #referrers = new Map<number, Table[]>()

  constructor({ tables, foreignKeys }: Inventory) {
    this.#tables = new Map(tables.map(table => [table.oid, table]))
    for (const table of tables) if (table.parent !== null) append(this.#partitions, table.parent, [table])
    for (const { from, to } of foreignKeys) {
      for (const referenced of this.tree(to)) append(this.#referrers, referenced.oid, this.tree(from))
    }
  }

  /** The table and its partitions at every level. */
  tree(oid: number): Table[] {
    const table = this.#tables.get(oid)
    return table ? [table, ...(this.#partitions.get(oid) ?? []).flatMap(({ oid }) => this.tree(oid))] : []
  }

  /** The table, and those that it is a partition of. */
  lineage(oid: number | null): Table[] {
    const table = oid === null ? undefined : this.#tables.get(oid)
    return table ? [table, ...this.lineage(table.parent)] : []
  }

  referrersOf(table: Table): readonly Table[] {
    return this.#referrers.get(table.oid) ?? []
  }

  /** The tables, and whatever refers to them by a path of `wanted` tables; each after those that refer to it. */
  withReferrers(tables: readonly Table[], wanted: (table: Table) => boolean): Table[] {
    const seen = new Set<number>()
    const ordered: Table[] = []
    const visit = (table: Table): void => {
      if (seen.has(table.oid)) return
      seen.add(table.oid)
      this.referrersOf(table).filter(wanted).forEach(visit)
      ordered.push(table)
    }
    tables.forEach(visit)
    return ordered
  }
}

function append(lists: Map<number, Table[]>, key: number, tables: readonly Table[]): void {
  const list = lists.get(key) ?? []
  list.push(...tables)
  lists.set(key, list)
}

import { PgtestError } from '../../../errors.js'
import type { TablePattern } from '../../../shared/link/operation.js'
import { suggest } from '../../../shared/support/suggest.js'
import { displayName, type Inventory, type Sequence, type Table } from '../inventory.js'
import { References } from '../references.js'

/** @internal */
export interface Spared {
  /** The excepted tables with their partitions. */
  readonly excepted: ReadonlySet<number>
  /** What is not spared, by the list or by belonging to an extension. */
  readonly otherTables: readonly Table[]
  readonly otherSequences: readonly Sequence[]
}

/** @internal The ids of the tables that are spared, for whichever reason. */
export function sparedOids({ tables }: Inventory, { otherTables }: Spared): Set<number> {
  const others = new Set(otherTables)
  return new Set(tables.filter(table => !others.has(table)).map(({ oid }) => oid))
}

/** @internal */
export class ExceptList {
  readonly #patterns: readonly TablePattern[]
  readonly #matched = new Set<TablePattern>()

  constructor(patterns: readonly TablePattern[]) {
    this.#patterns = patterns
  }

  unmatched(): string[] {
    return this.#patterns.filter(pattern => !this.#matched.has(pattern)).map(String)
  }

  requireMatches({ tables }: Inventory): void {
    const names = tables.flatMap(table => [table.name, displayName(table), `${table.schema}.*`])
    const problems = this.#patterns
      .filter(pattern => !tables.some(table => matches(pattern, table)))
      .map(
        pattern => `The except-list entry "${pattern}" matches no table.${suggest(String(pattern), names)}`,
      )
    if (problems.length > 0) throw new PgtestError('INVALID_EXCEPT_LIST', problems.join('\n'))
  }

  apply(schema: Inventory): Spared {
    const references = new References(schema)
    const excepted = new Set<number>()
    for (const pattern of this.#patterns) {
      for (const table of schema.tables.filter(table => matches(pattern, table))) {
        this.#matched.add(pattern)
        for (const { oid } of references.tree(table.oid)) excepted.add(oid)
      }
    }
    const isSpared = (table: Table): boolean => excepted.has(table.oid) || table.inExtension
    // A partition draws from the sequences of the tables above it.
    const lineages = schema.tables.filter(isSpared).flatMap(({ oid }) => references.lineage(oid))
    const drawing = new Set(lineages.map(({ oid }) => oid))
    return {
      excepted,
      otherTables: schema.tables.filter(table => !isSpared(table)),
      otherSequences: schema.sequences.filter(
        one => !one.inExtension && !one.tables.some(oid => drawing.has(oid)),
      ),
    }
  }
}

function matches(pattern: TablePattern, table: Table): boolean {
  // search, unlike test, has no memory of the last match.
  if (typeof pattern !== 'string') return displayName(table).search(pattern) >= 0
  return pattern === table.name || pattern === displayName(table) || pattern === `${table.schema}.*`
}

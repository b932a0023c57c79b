import type { ClientStatement, Failure, TestId } from '../../shared/link/lease-types.js'
import type { DroppedObject } from '../../shared/link/lost-objects.js'
import type { Findings } from '../reset/context.js'
import { displayName, type Inventory } from '../reset/inventory.js'
import type { Holder } from './types.js'

const MOST_REMEMBERED = 1000
const WRITERS_REMEMBERED = 3
const INSERT_TARGET = /\binsert\s+into\s+((?:"[^"]+"|[\p{L}\w$.])+)/giu
const WORD = /"([^"]+)"|[\p{L}_][\p{L}\w$]*/gu

export interface Dropped extends DroppedObject {
  /** What was run between the two resets, while the object was there. */
  readonly statements: readonly ClientStatement[]
}

const histories = new WeakMap<Holder, History>()

/** What resets have taken away from one Supervisor's tests, so that a later test's failure can be explained. */
export class History {
  /** By name, without its schema, each object that was dropped. */
  readonly dropped = new Map<string, Dropped>()
  /** By table, the last tests whose rows in it were undone. */
  readonly #writers = new Map<string, TestId[]>()

  static of(holder: Holder): History {
    const history = histories.get(holder) ?? new History()
    histories.set(holder, history)
    return history
  }

  add(
    test: TestId,
    { tables, objects }: Pick<Findings, 'tables' | 'objects'>,
    statements: readonly ClientStatement[],
  ): void {
    for (const table of tables) {
      const others = this.#writers.get(table)?.filter(other => other.test !== test.test) ?? []
      setBounded(this.#writers, table, [...others, test].slice(-WRITERS_REMEMBERED))
    }
    for (const object of objects)
      setBounded(this.dropped, object.name, { ...object, madeBy: test, statements })
  }

  /**
   * The tables that a test used, and in which earlier tests of its file had rows. If it read one that it had not yet
   * added to, it may have expected those rows. If it added rows, it got the same ids as those tests did.
   *
   * Statements are matched by their words, so a table that a view or a function reads is missed.
   */
  suspectsFor(
    { file }: TestId,
    statements: readonly ClientStatement[],
    schema: Inventory,
  ): Pick<Failure, 'lostRows' | 'repeatedIds'> {
    const [inserted, readFirst] = [new Set<string>(), new Set<string>()]
    for (const text of new Set(statements.map(({ text }) => text))) {
      for (const [, target = ''] of text.matchAll(INSERT_TARGET))
        for (const word of wordsIn(target)) inserted.add(word)
      for (const word of wordsIn(text)) if (!inserted.has(word)) readFirst.add(word)
    }
    const numbered = new Set(schema.sequences.flatMap(({ tables }) => tables))
    const undone = schema.tables.flatMap(table => {
      const by = this.#writers.get(displayName(table))?.filter(writer => writer.file === file && writer.test)
      return by?.length ? { table, by: by.map(({ test }) => test as string) } : []
    })
    return {
      // A test that fills a table itself, as after checking that a name is free, does not count on earlier rows.
      lostRows: undone
        .filter(({ table }) => readFirst.has(table.name) && !inserted.has(table.name))
        .map(({ table, by }) => ({ table: displayName(table), by })),
      repeatedIds: undone
        .filter(({ table }) => inserted.has(table.name) && numbered.has(table.oid))
        .map(({ table }) => displayName(table)),
    }
  }
}

function wordsIn(sql: string): string[] {
  return [...sql.matchAll(WORD)].map(([word, quoted]) => quoted ?? word.toLowerCase())
}

/** The entry that was set longest ago makes room. */
function setBounded<T>(map: Map<string, T>, key: string, value: T): void {
  map.delete(key)
  if (map.set(key, value).size > MOST_REMEMBERED) map.delete(map.keys().next().value as string)
}

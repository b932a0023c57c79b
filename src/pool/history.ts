import type { ClientStatement } from '../gateway/witness.js'
import type { Found } from '../reset/context.js'
import { displayName, type Inventory } from '../reset/inventory.js'
import { oneLine } from '../support/one-line.js'
import type { Holder, Suspects, TestId } from './types.js'

const MOST_REMEMBERED = 1000
const WRITERS_REMEMBERED = 3
/** A missing table, function, type or schema. */
const MISSING_OBJECT = ['42P01', '42883', '42704', '3F000']
const MISSING_NAME = /^(?:relation|function|procedure|type|schema) "?(.+?)["(].* does not exist/
const INSERT_TARGET = /\binsert\s+into\s+((?:"[^"]+"|[\p{L}\w$.])+)/giu
const WORD = /"([^"]+)"|[\p{L}_][\p{L}\w$]*/gu

const histories = new WeakMap<Holder, History>()

/** What resets have taken away from one Supervisor's tests, so that a later test's failure can be explained. */
export class History {
  /** By table, the last tests whose rows in it were undone. */
  readonly #writers = new Map<string, TestId[]>()
  /** By name, without its schema, the objects that were dropped. */
  readonly #dropped = new Map<string, { readonly schema?: string; readonly test: TestId }>()

  static of(holder: Holder): History {
    const history = histories.get(holder) ?? new History()
    histories.set(holder, history)
    return history
  }

  add(test: TestId, { tables, objects }: Found): void {
    for (const table of tables) {
      const others = this.#writers.get(table)?.filter(other => other.test !== test.test) ?? []
      setBounded(this.#writers, table, [...others, test].slice(-WRITERS_REMEMBERED))
    }
    for (const { schema, name } of objects) setBounded(this.#dropped, name, { schema, test })
  }

  /** Statements are matched by their words, so a table that a view or a function reads is missed. */
  suspectsFor({ file }: TestId, statements: readonly ClientStatement[], schema: Inventory): Suspects {
    const text = [...new Set(statements.map(({ text }) => text))].join('\n')
    const read = wordsIn(text.replace(INSERT_TARGET, ''))
    const inserted = wordsIn([...text.matchAll(INSERT_TARGET)].map(([, target]) => target).join(' '))
    const numbered = new Set(schema.sequences.flatMap(({ tables }) => tables))
    const undone = schema.tables.flatMap(table => {
      const by = this.#writers.get(displayName(table))?.filter(writer => writer.file === file && writer.test)
      return by?.length ? { table, by: by.map(({ test }) => test as string) } : []
    })
    return {
      lostObjects: [...new Set(statements.flatMap(statement => this.#whyMissing(statement) ?? []))],
      lostRows: undone
        .filter(({ table }) => read.has(table.name))
        .map(({ table, by }) => ({ table: displayName(table), by })),
      repeatedIds: undone
        .filter(({ table }) => inserted.has(table.name) && numbered.has(table.oid))
        .map(({ table }) => displayName(table)),
    }
  }

  #whyMissing({ code = '', error = '' }: ClientStatement): string | undefined {
    const [name = '', schema] = MISSING_NAME.exec(error)?.[1]?.split('.').reverse() ?? []
    const dropped = MISSING_OBJECT.includes(code) ? this.#dropped.get(name) : undefined
    if (!dropped || (schema !== undefined && schema !== dropped.schema)) return undefined
    const maker = dropped.test.test ? `the test "${dropped.test.test}"` : 'a hook of an earlier block or file'
    return `${oneLine(error)} because ${maker} created it, and the reset after that dropped it.`
  }
}

function wordsIn(sql: string): Set<string> {
  return new Set([...sql.matchAll(WORD)].map(([word, quoted]) => quoted ?? word.toLowerCase()))
}

/** The entry that was set longest ago makes room. */
function setBounded<T>(map: Map<string, T>, key: string, value: T): void {
  map.delete(key)
  if (map.set(key, value).size > MOST_REMEMBERED) map.delete(map.keys().next().value as string)
}

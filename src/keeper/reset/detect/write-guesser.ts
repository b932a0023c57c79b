import type { Sequence, Table } from '../inventory.js'
import type { Relations } from './counters.js'

const WRITTEN_TABLE =
  /\b(?:insert\s+into|update|delete\s+from|merge\s+into|copy)\s+(?:only\s+)?(?:(?:"[^"]+"|\w+)\.)?(?:"([^"]+)"|(\w+))/gi
const MOST_SURPRISES = 16

/**
 * Guesses from a test's statements which relations it has written to, so that only their counters need be read. The
 * guess is checked against the database's totals, so a wrong one costs only the time to read every counter.
 */
export class WriteGuesser {
  /** By name, the tables and the sequences that they draw from. */
  readonly #byName = new Map<string, number[]>()
  readonly #isSequence: ReadonlySet<number>
  /** The last relations that moved though no statement named them, as when a trigger writes. */
  readonly #surprises = new Set<number>()
  #guessed: ReadonlySet<number> = new Set()

  constructor(tables: readonly Table[], sequences: readonly Sequence[]) {
    const names = new Map(tables.map(({ oid, name }) => [oid, name]))
    const add = (name: string | undefined, oid: number): unknown =>
      name && this.#byName.set(name, [...(this.#byName.get(name) ?? []), oid])
    for (const { name, oid } of tables) add(name, oid)
    for (const { oid, tables } of sequences) for (const table of tables) add(names.get(table), oid)
    this.#isSequence = new Set(sequences.map(({ oid }) => oid))
  }

  guess(statements: readonly string[]): Relations {
    const guessed = new Set(this.#surprises)
    for (const text of new Set(statements)) {
      for (const [, quoted, bare] of text.matchAll(WRITTEN_TABLE)) {
        for (const oid of this.#byName.get(quoted ?? bare?.toLowerCase() ?? '') ?? []) guessed.add(oid)
      }
    }
    this.#guessed = guessed
    return this.sorted(guessed)
  }

  /** Remembers the relations that the last guess missed, and returns whether it missed none. */
  learn(moved: Iterable<number>): boolean {
    const missed = [...moved].filter(oid => !this.#guessed.has(oid))
    for (const oid of missed) this.#surprises.add(oid)
    for (const oldest of [...this.#surprises].slice(0, -MOST_SURPRISES)) this.#surprises.delete(oldest)
    return missed.length === 0
  }

  sorted(oids: Iterable<number>): Relations {
    const all = [...oids]
    return {
      tables: all.filter(oid => !this.#isSequence.has(oid)),
      sequences: all.filter(oid => this.#isSequence.has(oid)),
    }
  }
}

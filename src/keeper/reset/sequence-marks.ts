import type { Connection } from '../../shared/server/connection.js'
import { oidsOf, type Sequence } from './inventory.js'

interface Mark {
  readonly value: bigint
  readonly ascends: boolean
}

/** For `restore({ sequences: 'continue' })`: the furthest value that each sequence has given during one lease. */
export class SequenceMarks {
  readonly #marks = new Map<number, Mark>()

  /** Reads how far these sequences have got. One that a test has set back keeps its mark. */
  async read(connection: Connection, sequences: readonly Sequence[]): Promise<void> {
    if (sequences.length === 0) return
    const rows = await connection.cached<{ oid: number; value: string | null; ascends: boolean }>(
      `SELECT seqrelid AS oid, seqincrement > 0 AS ascends,
              CASE WHEN has_sequence_privilege(seqrelid, 'SELECT') THEN pg_sequence_last_value(seqrelid)::text END AS value
       FROM pg_sequence WHERE seqrelid = ANY ($1::oid[])`,
      [oidsOf(sequences)],
    )
    for (const { oid, value, ascends } of rows) {
      const mark = value === null ? undefined : { value: BigInt(value), ascends }
      if (mark && reaches(mark, this.#marks.get(oid)?.value)) this.#marks.set(oid, mark)
    }
  }

  /** Those of the sequences that have a mark. */
  among(sequences: readonly Sequence[]): Sequence[] {
    return sequences.filter(({ oid }) => this.#marks.has(oid))
  }

  /** The sequences, each at its mark unless its own position is further. */
  advance(sequences: readonly Sequence[]): Sequence[] {
    return sequences.map(sequence => {
      const mark = this.#marks.get(sequence.oid)
      const own = sequence.position?.split(',')[0]
      return mark && own && reaches(mark, BigInt(own))
        ? { ...sequence, position: `${mark.value}, true` }
        : sequence
    })
  }

  clear(): void {
    this.#marks.clear()
  }
}

function reaches({ value, ascends }: Mark, other: bigint | undefined): boolean {
  return other === undefined || (ascends ? value >= other : value <= other)
}

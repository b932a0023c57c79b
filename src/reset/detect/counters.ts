import type { ResetContext } from '../operation.js'

/** How many rows were inserted, and how many updated or deleted. For a sequence, `added` counts its uses. */
export interface Activity {
  readonly added: number
  readonly edited: number
}

/** Before this version the counters arrive late, by a lossy route. */
export const FIRST_VERSION_WITH_COUNTERS = 15

/** An SQL expression that makes its session publish its counts before it answers. */
export function flushCounters(version: number): string {
  return version >= FIRST_VERSION_WITH_COUNTERS ? 'pg_catalog.pg_stat_force_next_flush()' : 'NULL'
}

/** An SQL expression for when a database's statistics were last reset. */
export function epochOf(databaseOid: number | string): string {
  return `extract(epoch FROM pg_stat_get_db_stat_reset_time(${databaseOid}))::text`
}

const READ = `
  SELECT ${epochOf('$1')} AS epoch, (
    SELECT json_agg(ARRAY[oid::bigint, added, edited])
    FROM (
      SELECT oid,
        pg_stat_get_tuples_inserted(oid) + CASE
          WHEN oid = ANY ($4::oid[]) THEN pg_stat_get_vacuum_count(oid) + pg_stat_get_autovacuum_count(oid) ELSE 0
        END,
        pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid)
      FROM unnest($2::oid[]) AS oid
      UNION ALL
      SELECT oid, pg_stat_get_blocks_fetched(oid), 0 FROM unnest($3::oid[]) AS oid
      OFFSET 0 -- or the filter would call each function again
    ) counters (oid, added, edited)
    WHERE added + edited > 0
  ) AS counts`

interface Reading {
  /** When the statistics were last reset. */
  readonly epoch: string | null
  readonly counts: [oid: number, added: number, edited: number][] | null
}

/**
 * Finds what was written from PostgreSQL's statistics, without opening a table. They count rolled-back
 * writes too, but only those of sessions that have flushed them.
 */
export class Counters {
  readonly #context: ResetContext
  readonly #watched: [tables: string, sequences: string]
  readonly #packed: string
  readonly #baseline = new Map<number, Activity>()
  #epoch?: string | null

  /** A vacuum of one of the `packed` tables counts as a write, since it changes where new rows go. */
  constructor(
    context: ResetContext,
    tables: readonly number[],
    sequences: readonly number[],
    packed: readonly number[],
  ) {
    this.#packed = `{${packed}}`
    this.#context = context
    this.#watched = [`{${tables}}`, `{${sequences}}`]
  }

  /** Activity since the baseline. If there is none, or it is void, this takes one and returns undefined. */
  async moved(): Promise<Map<number, Activity> | undefined> {
    const reading = await this.#read(...this.#watched)
    if (reading.epoch !== this.#epoch) {
      this.#epoch = reading.epoch
      this.#baseline.clear()
      this.#adopt(reading)
      return undefined
    }
    const moved = new Map<number, Activity>()
    for (const [oid, added, edited] of reading.counts ?? []) {
      const before = this.#baseline.get(oid) ?? { added: 0, edited: 0 }
      if (added !== before.added || edited !== before.edited) {
        moved.set(oid, { added: added - before.added, edited: edited - before.edited })
      }
    }
    return moved
  }

  /** Moves the baseline of relations that have been put right, past our own flushed writes. */
  async settle(tables: readonly number[], sequences: readonly number[]): Promise<void> {
    this.#adopt(await this.#read(`{${tables}}`, `{${sequences}}`))
  }

  async #read(tables: string, sequences: string): Promise<Reading> {
    const { connection, oid } = this.#context
    const [reading] = await connection.often<Reading>(READ, [oid, tables, sequences, this.#packed])
    return reading as Reading
  }

  #adopt({ counts }: Reading): void {
    for (const [oid, added, edited] of counts ?? []) this.#baseline.set(oid, { added, edited })
  }
}

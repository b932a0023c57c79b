import type { Statement } from '../../server/pipeline.js'

/** What PostgreSQL has counted for one relation. For a sequence, `added` counts its uses. */
export interface Activity {
  readonly added: number
  /** Rows updated or deleted. */
  readonly edited: number
  /** Runs of VACUUM or ANALYZE, by hand or by autovacuum. */
  readonly maintained: number
}

/** Before this version the counters arrive late, by a lossy route. */
export const FIRST_VERSION_WITH_COUNTERS = 15

const NO_ACTIVITY: Activity = { added: 0, edited: 0, maintained: 0 }

/** An SQL expression that makes its session publish its counts before it answers. */
export function flushCounters(version: number): string {
  return version >= FIRST_VERSION_WITH_COUNTERS ? 'pg_catalog.pg_stat_force_next_flush()' : 'NULL'
}

/** An SQL expression for when a database's statistics were last reset. */
export function epochOf(databaseOid: number | string): string {
  return `extract(epoch FROM pg_stat_get_db_stat_reset_time(${databaseOid}))::text`
}

/** Each call is a look-up in shared memory, and they are most of what finding the changes costs. */
function runsOf(...commands: string[]): string {
  return commands.map(command => `pg_stat_get_${command}_count(oid)`).join(' + ')
}

/** `count` gives the SQL for one counter of the relation `oid`. */
function readingQuery(count: (counter: string) => string): string {
  return `
    SELECT ${epochOf('$1')} AS epoch, (
      SELECT json_agg(ARRAY[oid::bigint, added, edited, maintained])
      FROM (
        SELECT oid, ${count('tuples_inserted')}, ${count('tuples_updated')} + ${count('tuples_deleted')},
          CASE WHEN oid < 16384 THEN 0 -- a catalog
            WHEN (SELECT current_setting('autovacuum') = 'off') THEN ${runsOf('vacuum', 'analyze')}
            ELSE ${runsOf('vacuum', 'analyze', 'autovacuum', 'autoanalyze')} END
        FROM unnest($2::oid[]) AS oid
        UNION ALL
        SELECT oid, ${count('blocks_fetched')}, 0, 0 FROM unnest($3::oid[]) AS oid
        OFFSET 0 -- or the filter would call each function again
      ) counters (oid, added, edited, maintained)
      WHERE added + edited + maintained > 0
    ) AS counts`
}

const PUBLISHED = readingQuery(counter => `pg_stat_get_${counter}(oid)`)
/** Adds what our own session has counted, and will publish when the round trip ends. */
const WITH_OUR_OWN = readingQuery(counter => `pg_stat_get_${counter}(oid) + pg_stat_get_xact_${counter}(oid)`)

export interface Reading {
  /** When the statistics were last reset. */
  readonly epoch: string | null
  readonly counts: [oid: number, added: number, edited: number, maintained: number][] | null
}

/**
 * Finds what was written from PostgreSQL's statistics, without opening a table. They count rolled-back
 * writes too, but only those of sessions that have flushed them.
 */
export class Counters {
  readonly #watched: [database: string, tables: string, sequences: string]
  readonly #baseline = new Map<number, Activity>()
  #epoch?: string | null

  constructor(database: number, tables: readonly number[], sequences: readonly number[]) {
    this.#watched = [String(database), `{${tables}}`, `{${sequences}}`]
  }

  /** The statement whose row `movedIn` takes. */
  get reading(): Statement {
    return { text: PUBLISHED, values: this.#watched, keepPlan: true }
  }

  /** Activity since the baseline, or undefined if there is no baseline or the statistics were reset since. */
  movedIn({ epoch, counts }: Reading): Map<number, Activity> | undefined {
    if (epoch !== this.#epoch) return undefined
    const moved = new Map<number, Activity>()
    for (const [oid, added, edited, maintained] of counts ?? []) {
      const before = this.#baseline.get(oid) ?? NO_ACTIVITY
      if (added === before.added && edited === before.edited && maintained === before.maintained) continue
      moved.set(oid, {
        added: added - before.added,
        edited: edited - before.edited,
        maintained: maintained - before.maintained,
      })
    }
    return moved
  }

  /** The statement whose row `adopt` takes: for all relations, or only for some. Run it after our COMMIT. */
  settling(only?: { tables: readonly number[]; sequences: readonly number[] }): Statement {
    const values = only ? [this.#watched[0], only.tables, only.sequences] : this.#watched
    return { text: WITH_OUR_OWN, values, keepPlan: true }
  }

  /** Moves the baseline. `whole` says that the reading is of all relations. */
  adopt({ epoch, counts }: Reading, whole: boolean): void {
    if (whole) {
      this.#epoch = epoch
      this.#baseline.clear()
    }
    for (const [oid, added, edited, maintained] of counts ?? []) {
      this.#baseline.set(oid, { added, edited, maintained })
    }
  }
}

// PostgreSQL's cumulative statistics count the rows inserted, updated and deleted in each table, whether or not they
// were rolled back. So comparing those counters with a baseline from the end of the last reset shows which tables a
// test wrote to, and no table has to be opened. A sequence has no such counters, but each use of one fetches its
// page, and that is counted.
//
// A session publishes its counts late, so each must be made to flush them first. `pg_stat_reset()` spoils the
// baseline, which is noticed by the time of the last such reset, called the epoch here.
import { FIRST_VERSION_WITH_COUNTERS } from '../../../shared/server/abilities.js'
import type { Statement } from '../../../shared/server/pipeline.js'
import type { Script } from '../../../shared/server/script.js'

/** What PostgreSQL has counted for one relation. For a sequence, `added` counts its uses. */
export interface Activity {
  readonly added: number
  /** Rows updated or deleted. */
  readonly edited: number
  /** Runs of VACUUM or ANALYZE, by hand or by autovacuum. */
  readonly maintained: number
}

/** By relation, what has been counted since the baseline. */
export type Moved = ReadonlyMap<number, Activity>

/** Some of the relations that are watched, or all of them. */
export interface Relations {
  readonly tables: readonly number[]
  readonly sequences: readonly number[]
}

const NO_ACTIVITY: Activity = { added: 0, edited: 0, maintained: 0 }

export function isWritten(activity: Activity | undefined): boolean {
  return activity !== undefined && (activity.added !== 0 || activity.edited !== 0)
}

/** An SQL expression that makes its session publish its counts before it answers. */
export function flushCounters(version: number): string {
  return version >= FIRST_VERSION_WITH_COUNTERS ? 'pg_catalog.pg_stat_force_next_flush()' : 'NULL'
}

/** An SQL expression for when a database's statistics were last reset. */
export function epochOf(databaseOid: number | string): string {
  return `extract(epoch FROM pg_stat_get_db_stat_reset_time(${databaseOid}))::text`
}

/**
 * SQL for how often these commands have run on a relation. Such calls are most of what reading the counters costs, so
 * no more are made than is needed.
 */
function runsOf(...commands: string[]): string {
  return commands.map(command => `pg_stat_get_${command}_count(oid)`).join(' + ')
}

/**
 * `count` gives the SQL for one counter of the relation `oid`. The database's total is read before the relations, so
 * it never includes a write that they do not.
 */
function readingQuery(count: (counter: string) => string, more = ''): string {
  return `
    SELECT ${epochOf('$1')} AS epoch,
      pg_stat_get_db_tuples_inserted($1) + pg_stat_get_db_tuples_updated($1) + pg_stat_get_db_tuples_deleted($1) AS writes,
      current_setting('autovacuum')::boolean AS autovacuum, (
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
    ) AS counts ${more}`
}

const published = (counter: string): string => `pg_stat_get_${counter}(oid)`
const PUBLISHED = readingQuery(published)
/** Adds what our own session has counted, and will publish when the round trip ends. */
const WITH_OUR_OWN = readingQuery(counter => `${published(counter)} + pg_stat_get_xact_${counter}(oid)`)

interface Reading {
  /** When the statistics were last reset. */
  readonly epoch: string | null
  /** The rows written in the whole database. */
  readonly writes: number
  readonly autovacuum: boolean
  readonly counts: [oid: number, added: number, edited: number, maintained: number][] | null
  /** The uses of all sequences. */
  readonly uses?: number
}

/** What has moved since the baseline. */
export interface Movement {
  readonly relations: Moved
  /** Whether anything else may have been written, as a TOAST table is. */
  readonly elsewhere: boolean
}

/** The baseline of one database, and the queries that compare with it. */
export class Counters {
  readonly #database: number
  readonly #all: Relations
  readonly #isSequence: ReadonlySet<number>
  readonly #withTotals: string
  readonly #baseline = new Map<number, Activity>()
  /** The sums of the baseline: of the tables' writes, and of the sequences' uses. */
  #sums = { writes: 0, uses: 0 }
  #epoch?: string | null
  /**
   * How many of the database's writes are in tables that we do not watch. It is left unknown when autovacuum is on,
   * since the totals do not show a VACUUM, and so all counters must be read.
   */
  #otherWrites?: number

  constructor(database: number, all: Relations) {
    this.#database = database
    this.#all = all
    this.#isSequence = new Set(all.sequences)
    this.#withTotals = readingQuery(
      published,
      `, (SELECT coalesce(sum(${published('blocks_fetched')}), 0)::bigint FROM unnest('{${all.sequences}}'::oid[]) AS oid) AS uses`,
    )
  }

  get canReadSome(): boolean {
    return this.#otherWrites !== undefined
  }

  /** `receive` is given nothing if there is no baseline, or the statistics were reset since. */
  readAll(script: Script, receive: (movement: Movement | undefined) => void): void {
    script.addOne<Reading>(this.#statement(PUBLISHED, this.#all), reading => {
      const relations = this.#movedIn(reading)
      const others = relations && reading.writes - this.#sums.writes - this.#sumsOf(relations).writes
      const elsewhere = others !== this.#otherWrites
      this.#otherWrites = reading.autovacuum ? undefined : others
      receive(relations && { relations, elsewhere })
    })
  }

  /**
   * Reads only these relations and the database's totals, which is much quicker than reading all. Counts only grow,
   * so if these relations account for the totals, no other has been written to. If they do not, `receive` is given
   * nothing. The caller must know that nobody has run VACUUM or ANALYZE.
   */
  readSome(script: Script, some: Relations, receive: (movement: Movement | undefined) => void): void {
    script.addOne<Reading>(this.#statement(this.#withTotals, some), reading => {
      const relations = this.#movedIn(reading)
      const moved = relations && this.#sumsOf(relations)
      const addsUp =
        moved &&
        !reading.autovacuum &&
        reading.writes - this.#sums.writes - moved.writes === this.#otherWrites &&
        reading.uses === this.#sums.uses + moved.uses
      receive(relations && addsUp ? { relations, elsewhere: false } : undefined)
    })
  }

  /** Makes the present counts the baseline, of all relations or only of some. Add it after our COMMIT. */
  settle(script: Script, only?: Relations): void {
    script.addOne<Reading>(this.#statement(WITH_OUR_OWN, only ?? this.#all), reading => {
      if (!only) {
        this.#epoch = reading.epoch
        this.#baseline.clear()
        this.#sums = { writes: 0, uses: 0 }
        this.#otherWrites = undefined
      }
      const moved = this.#sumsOf(this.#differencesIn(reading))
      this.#sums = { writes: this.#sums.writes + moved.writes, uses: this.#sums.uses + moved.uses }
      for (const [oid, added, edited, maintained] of reading.counts ?? [])
        this.#baseline.set(oid, { added, edited, maintained })
    })
  }

  #statement(text: string, { tables, sequences }: Relations): Statement {
    return { text, values: [this.#database, tables, sequences], keepPlan: true }
  }

  #movedIn(reading: Reading): Map<number, Activity> | undefined {
    return reading.epoch === this.#epoch ? this.#differencesIn(reading) : undefined
  }

  #differencesIn({ counts }: Reading): Map<number, Activity> {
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

  #sumsOf(activities: Moved): { writes: number; uses: number } {
    const sums = { writes: 0, uses: 0 }
    for (const [oid, { added, edited }] of activities)
      sums[this.#isSequence.has(oid) ? 'uses' : 'writes'] += added + edited
    return sums
  }
}

import type { Address } from '../config/address.js'
import { epochOf, FIRST_VERSION_WITH_COUNTERS } from '../reset/detect/counters.js'
import { Connection, sqlStateOf } from '../server/connection.js'
import { type Label, labelSql } from '../server/label.js'
import { findVisitors, type Visitor } from '../server/visitors.js'
import type { Sessions } from './sessions.js'

const INSUFFICIENT_PRIVILEGE = '42501'

// Rows go through text and back unchanged, in physical order, and a hidden row is an error, not an omission.
const SETTINGS = `
  SET lock_timeout = '1200ms';
  SET synchronous_commit = off;
  SET row_security = off;
  SET jit = off;
  SET plan_cache_mode = force_generic_plan;
  SET max_parallel_workers_per_gather = 0;
  SET synchronize_seqscans = off;
  SET extra_float_digits = 3;
  SET DateStyle = 'ISO, MDY';
  SET IntervalStyle = postgres;
  SET array_nulls = on;
  SET xmloption = content`

/** What a look around a database shows. */
export interface Census {
  /** The sessions that are neither the janitor nor a warm connection at rest. */
  readonly visitors: readonly Visitor[]
  /** Grows by one with each session. It is zero only without counters, even after `pg_stat_reset()`. */
  readonly sessions: number
  /** When that count was last set back, which could hide a visit. */
  readonly epoch: string | null
  /** Whether every new session starts with the statistics counters on. */
  readonly counting: boolean
  /** Changes with the database's own settings, grants and owner. */
  readonly properties: string
  /** Whether it has a prepared transaction, a replication slot or a subscription. */
  readonly entangled: boolean
}

/** Our own connection in a pooled database. It resets the database, and sees who else is there. */
export class Janitor {
  private constructor(
    readonly connection: Connection,
    readonly database: string,
    readonly oid: number,
    /** Whether it may run as a replica, which needs a superuser or a grant. */
    readonly replica: boolean,
  ) {}

  static async open(address: Address, version: number): Promise<Janitor> {
    const connection = await Connection.open(address)
    try {
      const counters = version >= FIRST_VERSION_WITH_COUNTERS
      const { oid } = await connection.one<{ oid: number }>(`
        ${SETTINGS}; ${counters ? 'SET stats_fetch_consistency = none;' : ''}
        SELECT oid FROM pg_database WHERE datname = current_database()`)
      await connection.run(`PREPARE census AS ${censusQuery(oid, counters)}`)
      return new Janitor(connection, address.database, oid, await becomeReplica(connection))
    } catch (error) {
      await connection.close()
      throw error
    }
  }

  /** Takes a census while the sessions that were given back are scrubbed, and labels the database with it. */
  async census(sessions: Sessions, label?: Label): Promise<Census> {
    const { returning } = sessions
    const census = await this.connection.one<Census & { backends: number }>(
      `${label ? labelSql(this.database, label) : ''}; EXECUTE census`,
    )
    await sessions.quiet()
    // Counting is much cheaper than listing, but counts autovacuum too.
    if (census.backends === 1 + sessions.idlePids.length) return { ...census, visitors: [] }
    // One that was closed instead may have been at work until after the census.
    if (returning) return this.census(sessions)
    const all = await findVisitors(this.connection, this.database)
    return { ...census, visitors: all.filter(({ pid }) => !sessions.idlePids.includes(pid)) }
  }

  async label(label: Label): Promise<void> {
    await this.connection.run(labelSql(this.database, label))
  }
}

function censusQuery(oid: number, counters: boolean): string {
  return `
    SELECT
      pg_stat_get_db_numbackends(${oid}) AS backends,
      ${counters ? `pg_stat_get_db_sessions(${oid}) + 1` : '0'} AS sessions,
      ${counters ? epochOf(oid) : 'NULL'} AS epoch,
      ${counters} AND current_setting('track_counts')::boolean AND NOT EXISTS (
        SELECT FROM pg_db_role_setting WHERE setdatabase IN (0, ${oid}) AND setconfig::text LIKE '%track_counts%'
      ) AS counting,
      concat(
        (SELECT xmin FROM pg_database WHERE oid = ${oid}),
        ARRAY(SELECT xmin::text FROM pg_db_role_setting WHERE setdatabase = ${oid} ORDER BY 1)
      ) AS properties,
      EXISTS (SELECT FROM pg_prepared_xact() WHERE dbid = ${oid})
        OR EXISTS (SELECT FROM pg_get_replication_slots() WHERE datoid = ${oid})
        OR EXISTS (SELECT FROM pg_subscription WHERE subdbid = ${oid}) AS entangled`
}

export async function becomeReplica(connection: Connection): Promise<boolean> {
  try {
    await connection.run('SET session_replication_role = replica')
    return true
  } catch (error) {
    if (sqlStateOf(error) === INSUFFICIENT_PRIVILEGE) return false
    throw error
  }
}

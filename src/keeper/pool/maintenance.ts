// Each pooled database has one connection of the keeper's own, the maintenance connection. It runs the resets, and asks
// the server who else is or has been in the database.
import { becomeReplica, FIRST_VERSION_WITH_COUNTERS } from '../../shared/server/abilities.js'
import type { Connection } from '../../shared/server/connection.js'
import { endParkedSessions } from '../../shared/server/end-parked-sessions.js'
import { connectUnnoticed, FIRST_VERSION_WITH_LOGIN_TRIGGERS } from '../../shared/server/login-triggers.js'
import type { Statement } from '../../shared/server/pipeline.js'
import { Script } from '../../shared/server/script.js'
import type { Server } from '../../shared/server/server.js'
import { epochOf } from '../reset/detect/counters.js'

// A reset saves rows as text and inserts them again. These settings keep that exact: values survive the round trip,
// rows are read in their physical order, and a row that a policy would hide causes an error in place of being left out.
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

/** The state of a database as a whole, as opposed to what is in it. */
export interface DatabaseStatus {
  /** How many server processes are in it now, including ours and autovacuum's. */
  readonly backends: number
  /** Grows by one with each session. It is zero only without counters, even after `pg_stat_reset()`. */
  readonly sessions: number
  /** When that count was last reset. A change means that the count may have missed a session. */
  readonly epoch: string | null
  /** Whether every new session starts with the statistics counters on. */
  readonly counting: boolean
  /** Changes with the database's own settings, grants and owner. */
  readonly properties: string
  /** Whether it has a prepared transaction, a replication slot or a subscription. */
  readonly hasLeftovers: boolean
}

export class Maintenance {
  private constructor(
    readonly connection: Connection,
    readonly oid: number,
    private readonly statusQuery: Statement,
    private readonly loginStateQuery: string,
    /** Its database's name, if a pooler stands between us and the server. */
    private readonly pooled: string | undefined,
    /** Whether it may run as a replica, which needs a superuser or a grant. */
    readonly replica: boolean,
  ) {}

  static async open(server: Server, database: string): Promise<Maintenance> {
    const { version } = server.traits
    const connection = await connectUnnoticed(server, database)
    try {
      const { oid } = await connection.one<{ oid: number }>(`
        ${SETTINGS}; ${version >= FIRST_VERSION_WITH_COUNTERS ? 'SET stats_fetch_consistency = none;' : ''}
        SELECT oid FROM pg_database WHERE datname = current_database()`)
      return new Maintenance(
        connection,
        oid,
        { text: statusQuery(oid, version), keepPlan: true },
        loginStateQuery(oid, version),
        server.isBehindPooler ? database : undefined,
        await becomeReplica(connection),
      )
    } catch (error) {
      await connection.close()
      throw error
    }
  }

  /** `after` can add more to the same round trip. */
  async status(after?: (script: Script) => void): Promise<DatabaseStatus> {
    if (this.pooled) await endParkedSessions(this.connection, this.pooled)
    let status!: DatabaseStatus
    const script = new Script()
    script.addOne<DatabaseStatus>(this.statusQuery, row => (status = row))
    after?.(script)
    await script.run(this.connection)
    // A pooler gives one session to many clients, so the count of sessions says nothing about visits.
    return this.pooled ? { ...status, counting: false } : status
  }

  /** A value that changes with anything that decides how a new session starts. Null if a login runs user code. */
  async loginState(user: string): Promise<string | null> {
    const [row] = await this.connection.cached<{ state: string | null }>(this.loginStateQuery, [user])
    return row?.state ?? null
  }
}

function statusQuery(oid: number, version: number): string {
  const counters = version >= FIRST_VERSION_WITH_COUNTERS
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
        OR EXISTS (SELECT FROM pg_subscription WHERE subdbid = ${oid}) AS "hasLeftovers"`
}

function loginStateQuery(oid: number, version: number): string {
  return `
    SELECT CASE WHEN NOT ${version >= FIRST_VERSION_WITH_LOGIN_TRIGGERS ? 'dathasloginevt' : 'false'} THEN concat(
      d.xmin, r.oid, rolcanlogin, rolsuper,
      ARRAY(SELECT s::text FROM pg_db_role_setting s WHERE setdatabase IN (0, d.oid) AND setrole IN (0, coalesce(r.oid, setrole)))
    ) END AS state
    FROM pg_database d LEFT JOIN pg_roles r ON rolname = $1::name
    WHERE d.oid = ${oid}`
}

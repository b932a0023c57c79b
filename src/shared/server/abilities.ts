// What a server and its user can do for a reset. The keeper acts on this, and `pgtest doctor` reports it.
import { availableParallelism } from 'node:os'
import { type Connection, sqlStateOf } from './connection.js'
import type { Server } from './server.js'

const INSUFFICIENT_PRIVILEGE = '42501'

/** Eight processes, each with three connections for every database that it holds. */
const CONNECTIONS_PER_DATABASE = 24

/** Before this version the counters arrive late, by a lossy route. */
export const FIRST_VERSION_WITH_COUNTERS = 15

const FIRST_VERSION_TO_RESTORE_ESTIMATES = 18

/** What the connection's user may do about the planner's knowledge of a table. */
export interface Rights {
  /** Whether it may write to the system catalogs, as only a superuser may. */
  readonly editsCatalogs: boolean
  /** Whether it can set the estimates in `pg_class` to any value. */
  readonly setsEstimates: boolean
}

export async function readRights({
  connection,
  version,
}: {
  connection: Connection
  version: number
}): Promise<Rights> {
  const { editsCatalogs } = await connection.one<Pick<Rights, 'editsCatalogs'>>(
    `SELECT has_table_privilege('pg_class', 'UPDATE') AS "editsCatalogs"`,
  )
  return { editsCatalogs, setsEstimates: editsCatalogs || version >= FIRST_VERSION_TO_RESTORE_ESTIMATES }
}

/** For `pgtest doctor`: what resets cost a user who lacks these rights, each line as something that would be faster. */
export function adviceOnRights({ editsCatalogs, setsEstimates }: Rights): string[] {
  const tips: string[] = []
  if (!setsEstimates) {
    tips.push(
      `A superuser, or PostgreSQL ${FIRST_VERSION_TO_RESTORE_ESTIMATES}. This user cannot set the planner's estimates back, ` +
        'so a reset gives a new file to each table that was written to. Where that cannot be done, ' +
        'as for a seeded table of over 256 kB, it takes a new clone.',
    )
  }
  if (!editsCatalogs) {
    tips.push(
      'A superuser, who can delete statistics. For this user, a test that runs ANALYZE costs a new clone.',
    )
  }
  return tips
}

/** Lets a session write without firing triggers or checking foreign keys. Returns false if its user may not. */
export async function becomeReplica(connection: Connection): Promise<boolean> {
  try {
    await connection.run('SET session_replication_role = replica')
    return true
  } catch (error) {
    if (sqlStateOf(error) === INSUFFICIENT_PRIVILEGE) return false
    throw error
  }
}

/** The default of the `max` option. */
export function defaultMax({ traits }: Server): number {
  const byCores = Math.max(4, 2 * availableParallelism())
  return Math.max(2, Math.min(byCores, Math.floor(traits.connections / CONNECTIONS_PER_DATABASE)))
}

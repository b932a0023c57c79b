import type { ResetContext } from './context.js'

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
}: Pick<ResetContext, 'connection' | 'version'>): Promise<Rights> {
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

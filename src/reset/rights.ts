import type { ResetContext } from './operation.js'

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

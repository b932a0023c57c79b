import { oidArray } from '../../../shared/server/sql.js'
import type { ResetContext } from '../context.js'

/**
 * Removes the large objects that tests made, unless an excepted table has a column that could name one.
 * Returns the catalogs that this wrote to.
 */
export async function unlinkLargeObjects(
  { connection, template }: ResetContext,
  excepted: Iterable<number>,
): Promise<string[]> {
  const { count } = await connection.one<{ count: number }>(`
    SELECT count(lo_unlink(oid))
    FROM pg_largeobject_metadata
    WHERE NOT oid::bigint <@ '${template.largeObjects}'::int8multirange AND NOT EXISTS (
      SELECT FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
      WHERE attrelid = ANY (${oidArray(excepted)}) AND attnum > 0
        AND 'oid'::regtype IN (atttypid, typbasetype, typelem)
    )`)
  return count > 0 ? ['pg_largeobject', 'pg_largeobject_metadata', 'pg_description'] : []
}

import type { Connection } from '../../shared/server/connection.js'

/** The catalogs of objects that stand on their own, and that DROP names as `pg_identify_object` does. */
export const OBJECT_CATALOGS = [
  'pg_event_trigger',
  'pg_publication',
  'pg_extension',
  'pg_namespace',
  'pg_class',
  'pg_type',
  'pg_proc',
  'pg_cast',
  'pg_operator',
  'pg_opclass',
  'pg_opfamily',
  'pg_collation',
  'pg_conversion',
  'pg_ts_config',
  'pg_ts_dict',
  'pg_foreign_server',
  'pg_foreign_data_wrapper',
  'pg_language',
]

/** The catalogs of objects that belong to a table. */
const PART_CATALOGS = ['pg_constraint', 'pg_trigger', 'pg_rewrite', 'pg_policy', 'pg_statistic_ext']

/** Object ids only grow, so whatever a test makes has a higher one than this. */
export async function readLastOid(connection: Connection): Promise<number> {
  const highest = [...OBJECT_CATALOGS, ...PART_CATALOGS].map(name => `(SELECT max(oid) FROM ${name})`)
  const sql = `SELECT greatest(16383::oid, ${highest.join(', ')}) AS last`
  return (await connection.one<{ last: number }>(sql)).last
}

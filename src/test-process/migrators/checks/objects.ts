import type { Client } from 'pg'

/** A schema, relation, type or function that somebody created. */
export interface DatabaseObject {
  readonly schema: string
  /** Such as `table public.users`. */
  readonly description: string
  /** Changes when the object is altered, and when a session that has since ended wrote to its rows. */
  readonly version: string
}

/** Every such object in the database, but for those in the schemas that other tests have leased. */
export async function readObjects(client: Client, ownSchema = ''): Promise<DatabaseObject[]> {
  // The names are joined by hand, because pg_describe_object fails on an object that has just been dropped.
  const { rows } = await client.query<DatabaseObject>(
    `SELECT nspname AS schema, kind || ' ' || concat_ws('.', nspname, name) AS description, version
     FROM (
       SELECT oid, oid, 'schema', NULL, xmin::text FROM pg_catalog.pg_namespace
       UNION ALL
       SELECT oid, relnamespace,
              CASE relkind WHEN 'i' THEN 'index' WHEN 'S' THEN 'sequence' WHEN 'v' THEN 'view' ELSE 'table' END,
              relname,
              -- PostgreSQL 14 publishes its counters late, so there they could be somebody's earlier writes.
              concat_ws(' ', xmin, CASE WHEN current_setting('server_version_num')::int >= 150000 THEN
                pg_stat_get_tuples_inserted(oid) + pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid)
              END)
       FROM pg_catalog.pg_class
       UNION ALL
       SELECT oid, typnamespace, 'type', typname, xmin::text FROM pg_catalog.pg_type WHERE typtype IN ('e', 'd', 'r')
       UNION ALL
       SELECT oid, pronamespace, 'function', proname, xmin::text FROM pg_catalog.pg_proc
     ) AS objects (id, namespace, kind, name, version)
     JOIN pg_catalog.pg_namespace ON pg_namespace.oid = namespace
     WHERE id >= 16384 AND (nspname !~ '^pg(test)?_' OR nspname = $1 AND kind <> 'schema')
     ORDER BY id`,
    [ownSchema],
  )
  return rows
}

/** Whether nothing has been created in the leased schema, if there is one, or else in the database. */
export async function isEmpty(client: Client, schema: string | undefined): Promise<boolean> {
  return !(await readObjects(client, schema)).some(object => !schema || object.schema === schema)
}

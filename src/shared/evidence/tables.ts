import type { Connection } from '../server/connection.js'

export interface Table {
  /** Qualified and quoted, for SQL. */
  readonly sql: string
  /** Without its schema, if that is `public`. */
  readonly name: string
  readonly columns: readonly string[]
  /** The columns of its primary key. */
  readonly key: readonly string[]
  readonly pages: number
  /** The same in a template and its clone until the table is rewritten, or its columns are altered. */
  readonly storage: string
  /** Whether the connection's user can see all its rows. */
  readonly readable: boolean
}

/** The tables, partitions and materialized views that hold rows, by name. */
export async function readTables(connection: Connection): Promise<Map<string, Table>> {
  const tables = await connection.run<Table>(`
    SELECT format('%I.%I', nspname, relname) AS sql,
           CASE nspname WHEN 'public' THEN quote_ident(relname) ELSE format('%I.%I', nspname, relname) END AS name,
           coalesce(attributes.names, '[]') AS columns,
           to_json(ARRAY(
             SELECT attname FROM pg_constraint, unnest(conkey) WITH ORDINALITY AS key (number, position), pg_attribute
             WHERE conrelid = class.oid AND contype = 'p' AND attrelid = class.oid AND attnum = number
             ORDER BY position
           )) AS key,
           pg_relation_size(class.oid) / current_setting('block_size')::int AS pages,
           concat(class.oid, ' ', relfilenode, ' ', attributes.layout) AS storage,
           has_schema_privilege(relnamespace, 'USAGE') AND has_table_privilege(class.oid, 'SELECT')
             AND NOT row_security_active(class.oid) AS readable
    FROM pg_class AS class
    JOIN pg_namespace ON pg_namespace.oid = relnamespace,
    LATERAL (
      SELECT json_agg(attname ORDER BY attnum) AS names, array_agg((attnum, attname) ORDER BY attnum) AS layout
      FROM pg_attribute WHERE attrelid = class.oid AND attnum > 0 AND NOT attisdropped
    ) AS attributes
    WHERE class.oid >= 16384 AND relkind IN ('r', 'm') AND relispopulated AND relpersistence <> 't'`)
  return new Map(tables.map(table => [table.name, table]))
}

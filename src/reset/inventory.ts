import type { Connection } from '../server/connection.js'
import { qualified } from '../server/sql.js'
import { batches } from '../support/batches.js'
import { type Guarded, revealing } from './bypass-row-security.js'
import { type Catalog, type Prints, readCatalogs, readPrints } from './detect/catalogs.js'
import { readSessionEffects, type SessionEffects } from './session-effects.js'
import { type Hook, readHooks } from './undo/triggers.js'

/** Each relation that a statement names takes a lock, and the server's lock table is small. */
export const RELATIONS_PER_STATEMENT = 100

export interface Named {
  readonly oid: number
  readonly schema: string
  readonly name: string
  readonly inExtension: boolean
}

export interface Table extends Named, Guarded {
  readonly kind: 'table' | 'partitioned' | 'materialized' | 'foreign'
  /** The table that it is a partition of. */
  readonly parent: number | null
  readonly populated: boolean
  readonly readable: boolean
  /** Heap and TOAST. */
  readonly bytes: number
  /** The heap alone. */
  readonly pages: number
  /** Whether it has several pages and no free space map, so that new rows can only go at its end. */
  readonly packed: boolean
  /** Null if it has some that we may not read. */
  readonly rows: number | null
}

export interface Sequence extends Named {
  readonly start: string
  /** Whether sessions take several values at a time. */
  readonly cached: boolean
  /** The tables that own it or draw from it by a default. */
  readonly tables: readonly number[]
  /** The arguments of `setval` that put it where it is, or null if we may not read it. */
  readonly position: string | null
}

export interface ForeignKey {
  readonly name: string
  readonly from: number
  readonly to: number
  /** A join condition between the aliases `referrer` and `referenced`. */
  readonly join: string
}

/** What a database holds. A template's is taken once and stored with it, so it names rows but has none. */
export interface Inventory {
  readonly tables: readonly Table[]
  readonly sequences: readonly Sequence[]
  readonly foreignKeys: readonly ForeignKey[]
  readonly hooks: readonly Hook[]
  readonly effects: SessionEffects
  readonly catalogs: readonly Catalog[]
  readonly prints: Prints
  /** A transaction id newer than every row. */
  readonly horizon: string
  /** The ids of its large objects, as an `int8multirange`. */
  readonly largeObjects: string
}

const NAMED = `
  c.oid, nspname AS schema, relname AS name,
  c.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e') AS "inExtension"`

const USER_RELATIONS = `
  pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  AND c.oid >= 16384 -- FirstNormalObjectId
  AND relpersistence <> 't' -- temporary`

/** The schema alone: rows are not counted, and sequences are not read. Prints are slow, so `only` can name a few. */
export async function readSchema(connection: Connection, only?: readonly string[]): Promise<Inventory> {
  const catalogs = await readCatalogs(connection)
  const { horizon, largeObjects } = await connection.one<{ horizon: string; largeObjects: string }>(`
    SELECT pg_current_xact_id()::xid AS horizon,
           coalesce(range_agg(int8range(oid::bigint, oid::bigint, '[]')), '{}') AS "largeObjects"
    FROM pg_largeobject_metadata`)
  return {
    tables: await readTables(connection),
    sequences: await readSequences(connection),
    foreignKeys: await readForeignKeys(connection),
    hooks: await readHooks(connection),
    effects: await readSessionEffects(connection),
    catalogs,
    prints: await readPrints(
      connection,
      catalogs.filter(({ name }) => only?.includes(name) ?? true),
    ),
    horizon,
    largeObjects,
  }
}

export async function readInventory(connection: Connection): Promise<Inventory> {
  const schema = await readSchema(connection)
  const counted = schema.tables.filter(table => table.bytes > 0 && table.readable)
  const counts = await readEach(connection, counted, 'count(*)')
  const readable = schema.sequences.filter(sequence => sequence.position !== null)
  const positions = await readEach(connection, readable, `last_value || ', ' || is_called`)
  return {
    ...schema,
    tables: schema.tables.map(table =>
      counts.has(table.oid) ? { ...table, rows: Number(counts.get(table.oid)) } : table,
    ),
    sequences: schema.sequences.map(one => ({ ...one, position: positions.get(one.oid) ?? null })),
  }
}

/** One value from each relation, as text. The relation's alias is `t`. */
export async function readEach(
  connection: Connection,
  relations: readonly (Named & Guarded)[],
  expression: string,
): Promise<Map<number, string>> {
  const values = new Map<number, string>()
  for (const batch of batches(relations, RELATIONS_PER_STATEMENT)) {
    const selects = batch.map(
      one => `SELECT ${one.oid} AS oid, (${expression})::text AS value FROM ONLY ${qualified(one)} t`,
    )
    const rows = await revealing(connection, batch, () =>
      connection.run<{ oid: number; value: string }>(selects.join(' UNION ALL ')),
    )
    for (const { oid, value } of rows) values.set(oid, value)
  }
  return values
}

export function displayName({ schema, name }: Named): string {
  return `${schema}.${name}`
}

function readTables(connection: Connection): Promise<Table[]> {
  return connection.often<Table>(`
    SELECT *, CASE WHEN bytes = 0 THEN 0 END AS rows,
      pages > 1 AND pg_relation_size(oid, 'fsm') = 0 AS packed
    FROM (
      SELECT ${NAMED},
        CASE relkind
          WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned' WHEN 'm' THEN 'materialized' ELSE 'foreign'
        END AS kind,
        (SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid AND relispartition) AS parent,
        relispopulated AS populated,
        has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
          AND (forced OR NOT row_security_active(c.oid)) AS readable,
        forced,
        pg_relation_size(c.oid) + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) AS bytes,
        pg_relation_size(c.oid) / current_setting('block_size')::int AS pages
      FROM ${USER_RELATIONS}
      CROSS JOIN LATERAL (
        -- Lifting it is DDL, and an event trigger's nextval would survive the rollback.
        SELECT relforcerowsecurity AND row_security_active(c.oid) AND pg_has_role(relowner, 'USAGE')
          AND NOT EXISTS (SELECT FROM pg_event_trigger WHERE evtenabled <> 'D')
      ) security (forced)
      WHERE relkind IN ('r', 'p', 'm', 'f')
      ORDER BY c.oid
    ) tables`)
}

function readSequences(connection: Connection): Promise<Sequence[]> {
  return connection.often<Sequence>(`
    SELECT ${NAMED}, seqstart::text AS start, seqcache > 1 AS cached,
      to_json(ARRAY(
        SELECT refobjid::bigint FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = c.oid AND refclassid = classid
        UNION
        SELECT (SELECT adrelid::bigint FROM pg_attrdef WHERE oid = objid) FROM pg_depend
        WHERE refclassid = 'pg_class'::regclass AND refobjid = c.oid AND classid = 'pg_attrdef'::regclass
      )) AS tables,
      CASE WHEN has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE') THEN '' END AS position
    FROM ${USER_RELATIONS}
    JOIN pg_sequence ON seqrelid = c.oid
    ORDER BY c.oid`)
}

function readForeignKeys(connection: Connection): Promise<ForeignKey[]> {
  return connection.often<ForeignKey>(`
    SELECT conname AS name, conrelid AS "from", confrelid AS "to", (
      SELECT string_agg(format('referenced.%I OPERATOR(%s.%s) referrer.%I',
        (SELECT attname FROM pg_attribute WHERE attrelid = confrelid AND attnum = referenced),
        (SELECT oprnamespace::regnamespace FROM pg_operator WHERE oid = equals),
        (SELECT oprname FROM pg_operator WHERE oid = equals),
        (SELECT attname FROM pg_attribute WHERE attrelid = conrelid AND attnum = referrer)), ' AND ')
      FROM unnest(conkey, confkey, conpfeqop) AS pair (referrer, referenced, equals)
    ) AS "join"
    FROM pg_constraint
    WHERE contype = 'f' AND conparentid = 0 -- as declared, not a partition's copy`)
}

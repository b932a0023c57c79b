import type { Connection } from '../../shared/server/connection.js'
import { qualified } from '../../shared/server/sql.js'
import { batches } from '../../shared/support/batches.js'
import { type Guarded, revealing } from './bypass-row-security.js'
import { readCatalogs, readDigests, readPrints } from './detect/catalogs.js'
import { RELATIONS_PER_STATEMENT } from './detect/scan.js'
import {
  type ForeignKey,
  type Inventory,
  isSmall,
  type Named,
  type Sequence,
  type Table,
} from './inventory.js'
import { readLastOid } from './object-ids.js'
import { readSessionEffects } from './session-effects.js'
import { REWRITING_CLAUSE } from './undo/rewrite.js'
import { readHooks } from './undo/triggers.js'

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
    digests: {},
    lastOid: await readLastOid(connection),
    horizon,
    largeObjects,
  }
}

/** `packed` has the ids of the tables that VACUUM FULL has just written. */
export async function readInventory(
  connection: Connection,
  packed: readonly number[] = [],
): Promise<Inventory> {
  const schema = await readSchema(connection)
  return {
    ...schema,
    tables: (await countRows(connection, schema.tables)).map(table =>
      packed.includes(table.oid) ? { ...table, packed: true } : table,
    ),
    sequences: await readPositions(connection, schema.sequences),
    digests: await readDigests(connection, schema.catalogs),
  }
}

/** The tables, with `rows` and `dense` filled in where we may read them. */
export async function countRows(connection: Connection, tables: readonly Table[]): Promise<Table[]> {
  const counted = tables.filter(table => table.bytes > 0 && table.readable)
  const counts = await readEach(connection, counted, 'count(*)')
  const places = await readEach(connection, counted.filter(isSmall), 'array_agg(ctid)')
  return tables.map(table =>
    counts.has(table.oid)
      ? { ...table, rows: Number(counts.get(table.oid)), dense: areConsecutive(places.get(table.oid)) }
      : table,
  )
}

/** Whether, in an array of `ctid`s, every row is either the first of its page or right after another. */
function areConsecutive(places: string | undefined): boolean {
  const taken = new Set(places?.match(/\d+,\d+/g))
  const isInTurn = (place: string): boolean => {
    const [page, slot] = place.split(',')
    return slot === '1' || taken.has(`${page},${Number(slot) - 1}`)
  }
  return taken.size > 0 && [...taken].every(isInTurn)
}

/** The sequences, with `position` filled in where we may read them. */
export async function readPositions(
  connection: Connection,
  sequences: readonly Sequence[],
): Promise<Sequence[]> {
  const readable = sequences.filter(sequence => sequence.position !== null)
  const positions = await readEach(connection, readable, `last_value || ', ' || is_called`)
  return sequences.map(one => ({ ...one, position: positions.get(one.oid) ?? null }))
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

/** Every table, or those with these ids. Their rows are not counted. */
export function readTables(connection: Connection, only?: readonly number[]): Promise<Table[]> {
  const text = `
    SELECT *, CASE WHEN bytes = 0 THEN 0 END AS rows, false AS dense
    FROM (
      SELECT ${NAMED},
        CASE relkind
          WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned' WHEN 'm' THEN 'materialized' ELSE 'foreign'
        END AS kind,
        (SELECT inhparent FROM pg_inherits WHERE inhrelid = c.oid AND relispartition) AS parent,
        relhassubclass AS inherited,
        relispopulated AS populated,
        relallvisible > 0 AS vacuumed,
        has_table_privilege(c.oid, 'SELECT') AND has_schema_privilege(n.oid, 'USAGE')
          AND (forced OR NOT row_security_active(c.oid)) AS readable,
        forced,
        relkind IN ('r', 'p') AND has_table_privilege(c.oid, 'TRUNCATE')
          AND has_schema_privilege(n.oid, 'USAGE') AS truncatable,
        ${REWRITING_CLAUSE} AS rewriting,
        c.oid NOT IN (SELECT conrelid FROM pg_constraint WHERE NOT convalidated) AS validated,
        concat(reloptions) !~ 'fillfactor|toast_tuple_target'
          AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND (atthasmissing OR attisdropped))
          AS "keepsRowSizes",
        to_json(ARRAY(
          SELECT json_build_object('oid', i.oid::bigint, 'name', i.relname, 'method', amname,
            'pages', pg_relation_size(i.oid) / current_setting('block_size')::int)
          FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am ON pg_am.oid = i.relam
          WHERE indrelid = c.oid AND i.relkind = 'i'
          ORDER BY i.oid
        )) AS indexes,
        pg_relation_size(c.oid) + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) AS bytes,
        pg_relation_size(c.oid) / current_setting('block_size')::int AS pages
      FROM ${USER_RELATIONS}
      CROSS JOIN LATERAL (
        -- Lifting it is DDL, and an event trigger's nextval would survive the rollback.
        SELECT relforcerowsecurity AND row_security_active(c.oid) AND pg_has_role(relowner, 'USAGE')
          AND NOT EXISTS (SELECT FROM pg_event_trigger WHERE evtenabled <> 'D')
      ) security (forced)
      WHERE relkind IN ('r', 'p', 'm', 'f') ${only ? 'AND c.oid = ANY ($1::oid[])' : ''}
      ORDER BY c.oid
    ) tables`
  return connection.cached<Table>(text, only && [only])
}

function readSequences(connection: Connection): Promise<Sequence[]> {
  return connection.cached<Sequence>(`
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
  return connection.cached<ForeignKey>(`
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

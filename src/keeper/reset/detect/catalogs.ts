// Every change to a schema is a change to the rows of some system catalog. So the schema is compared with the
// template's one catalog at a time, in two steps.
//
// - A *print*, short for fingerprint, is quick to read. It changes whenever a row is written, even with the same
//   values.
// - A *digest* is a hash of the rows' content. It is slow, and is read only for a catalog whose print has changed.
import type { Connection } from '../../../shared/server/connection.js'
import { qualified } from '../../../shared/server/sql.js'

/** A system catalog of one database. A change to the schema is a change to some catalog's rows. */
export interface Catalog {
  readonly oid: number
  readonly schema: string
  readonly name: string
  readonly readable: boolean
}

/** By catalog name, a value that changes when its rows do. Null if we cannot tell. */
export type Prints = Readonly<Record<string, string | null>>

/**
 * SQL for a print: the count of rows and the sum of their `xmin`. A row that is written gets a newer `xmin` than the
 * one that it replaces, so no change leaves both alone. An `xid` cannot be summed, so each is taken as its distance
 * from transaction 3, by `age`. The rows that initdb wrote have no such distance, and are left out of the sum.
 */
export const PRINT = `concat(count(*), ':', sum((SELECT age('3'::xid))::bigint - nullif(age(xmin), 2147483647)))`

const MOST_LARGE_OBJECT_BYTES = 4 * 1024 * 1024

/** A session's schema for temporary tables stays behind, empty, when they have gone. */
const LASTING_SCHEMAS = `WHERE nspname !~ '^pg_(toast_)?temp_'`

/** Rewriting a table gives its TOAST table and that table's index new ids, which nobody else refers to. */
const unlessToast = (column: string): string =>
  `CASE WHEN ${column} NOT IN (SELECT oid FROM pg_class WHERE relnamespace = 'pg_toast'::regnamespace) THEN ${column} END`

/**
 * The columns of `pg_class` that define a relation. Its file and estimates are left out, since storage.ts watches
 * those. So are flags such as `relhasindex`, which stay true after the last index has gone. `relhassubclass` is such
 * a flag too, but it is kept, because it changes the plans for a table that has rows of its own.
 */
const DEFINITION_OF_RELATION = `
  ${unlessToast('oid')}, relname, relnamespace, reltype, reloftype, relowner, relam, reltablespace, relpersistence,
  relkind, relnatts, relchecks, relhassubclass AND relkind NOT IN ('p', 'I'), relrowsecurity, relforcerowsecurity,
  relispopulated, relreplident, relispartition, relacl, reloptions, relpartbound`

/**
 * Left out are two things that change when a reset rewrites the table: the value for rows that are older than the
 * column, and the option `pg_attver`, by which PostgreSQL 17.12 and 18.7 date a column's type.
 */
const DEFINITION_OF_COLUMN = `
  ${unlessToast('attrelid')}, attname, atttypid, attstattarget, attnum, attndims, atttypmod, attstorage, attcompression, attnotnull,
  atthasdef, attidentity, attgenerated, attisdropped, attislocal, attinhcount, attcollation, attacl, attfdwoptions,
  CASE WHEN cardinality(attoptions) > 1 OR attoptions[1] NOT LIKE 'pg_attver=%' THEN attoptions END`

/** The part of a row that counts, where that is not all of it. REINDEX may set or clear `indcheckxmin`. */
const DEFINITIONS: Readonly<Record<string, string>> = {
  pg_class: `ROW(${DEFINITION_OF_RELATION})`,
  pg_attribute: `ROW(${DEFINITION_OF_COLUMN})`,
  pg_index: `CASE WHEN ${unlessToast('indrelid')} IS NOT NULL THEN to_jsonb(t.*) - 'indcheckxmin' END`,
  pg_depend: `CASE WHEN classid <> 'pg_class'::regclass OR ${unlessToast('objid')} IS NOT NULL THEN t END`,
}

/** For the catalogs that only a superuser may read, what others can see of their content. */
const INDIRECT_PRINTS: Readonly<Record<string, string>> = {
  pg_largeobject: `
    SELECT CASE
      WHEN count(*) = 0 THEN 'empty'
      WHEN bool_and(pg_has_role(lomowner, 'USAGE')) AND pg_relation_size('pg_largeobject') <= ${MOST_LARGE_OBJECT_BYTES}
      THEN (SELECT md5(string_agg(md5(lo_get(oid)), '' ORDER BY oid)) FROM pg_largeobject_metadata)
    END
    FROM pg_largeobject_metadata`,
  pg_user_mapping: `SELECT md5(ARRAY(SELECT m FROM pg_user_mappings m ORDER BY umid)::text)`,
}

export function readCatalogs(connection: Connection): Promise<Catalog[]> {
  return connection.cached<Catalog>(`
    SELECT oid, relnamespace::regnamespace::text AS schema, relname AS name,
           has_table_privilege(oid, 'SELECT') AS readable
    FROM pg_class
    WHERE oid < 16384 AND relkind = 'r' AND NOT relisshared
      AND relname NOT IN ('pg_statistic', 'pg_statistic_ext_data') -- see statistics.ts
      AND (relnamespace = 'pg_catalog'::regnamespace OR has_table_privilege(oid, 'SELECT')) -- not sql_parts
    ORDER BY oid`)
}

export async function readPrints(connection: Connection, catalogs: readonly Catalog[]): Promise<Prints> {
  if (catalogs.length === 0) return {}
  const [prints] = await connection.cached<Prints>(printsQuery(catalogs))
  return prints as Prints
}

/** A query whose one row is the `Prints` of these catalogs. */
export function printsQuery(catalogs: readonly Catalog[]): string {
  return `SELECT ${catalogs.map(catalog => `(${printQuery(catalog)}) AS ${catalog.name}`).join(',\n')}`
}

function printQuery(catalog: Catalog): string {
  if (!catalog.readable) {
    return INDIRECT_PRINTS[catalog.name] ?? `SELECT 'empty' WHERE pg_relation_size(${catalog.oid}) = 0`
  }
  return `SELECT ${PRINT} FROM ${rowsOf(catalog)}`
}

/** A hash of each catalog's content. It is much slower to read than a print. */
export async function readDigests(connection: Connection, catalogs: readonly Catalog[]): Promise<Prints> {
  const columns = catalogs
    .filter(({ name, readable }) => readable && name !== 'pg_largeobject')
    .map(catalog => `(${digestQuery(catalog)}) AS ${catalog.name}`)
  if (columns.length === 0) return {}
  const [digests] = await connection.cached<Prints>(`SELECT ${columns.join(',\n')}`)
  return digests as Prints
}

function digestQuery(catalog: Catalog): string {
  const row = DEFINITIONS[catalog.name] ?? 't.*'
  return `SELECT concat(count(*), ':', sum(hashtextextended((${row})::text, 0))) FROM ${rowsOf(catalog)}`
}

/** Whether a print and a digest, or two of either, were taken of equally many rows. */
export function haveSameCount(one: string | null | undefined, other: string | null | undefined): boolean {
  return typeof one === 'string' && one.split(':')[0] === other?.split(':')[0]
}

function rowsOf(catalog: Catalog): string {
  return `${qualified(catalog)} t ${catalog.name === 'pg_namespace' ? LASTING_SCHEMAS : ''}`
}

/** The catalogs whose print in `current` is unknown or not the `expected` one. */
export function differing(current: Prints, expected: Prints): string[] {
  return Object.keys(current).filter(name => current[name] === null || current[name] !== expected[name])
}

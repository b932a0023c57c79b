// The statements of `dropAllTables()`. Excepted tables must survive with all that they depend on, which `pg_depend`
// gives. They are first detached from parents and sequence owners that are about to go, since CASCADE would otherwise
// take them along. Then the other tables are dropped, and every object that a test made and no excepted table needs.
import { PgtestError } from '../../../errors.js'
import type { Connection } from '../../../shared/server/connection.js'
import { identifier, oidArray, qualified } from '../../../shared/server/sql.js'
import { batches } from '../../../shared/support/batches.js'
import { displayName, type Inventory, oidsOf, type Table } from '../inventory.js'
import { OBJECT_CATALOGS } from '../object-ids.js'
import type { Spared } from '../operations/except-list.js'
import { References } from '../references.js'

/** Dropping a table locks its indexes, types and sequences too. */
export const DROPS_PER_TRANSACTION = 50

const OBJECTS = OBJECT_CATALOGS.map(name => `SELECT tableoid, oid FROM ${name} WHERE oid >= 16384`).join(
  ' UNION ALL ',
)

const DROP_WORDS = {
  table: 'TABLE',
  partitioned: 'TABLE',
  materialized: 'MATERIALIZED VIEW',
  foreign: 'FOREIGN TABLE',
}

/** Statements that free the excepted tables from the parents and sequence owners that are about to go. */
export async function planDetachment(
  connection: Connection,
  schema: Inventory,
  spared: Spared,
  lastOid: number,
): Promise<string[]> {
  const doomed = new Map(spared.otherTables.map(table => [table.oid, table]))
  const references = new References(schema)
  // A partition shares the foreign keys, to and from, of the tables above it.
  const lineages = new Set(oidsOf([...spared.excepted].flatMap(oid => references.lineage(oid))))
  const unlinkings: string[] = []
  for (const { name, from, to } of schema.foreignKeys) {
    const referenced = doomed.get(to)
    if (!referenced) continue
    const referrer = schema.tables.find(({ oid }) => oid === from) as Table
    // A table of an extension that a test made goes with its extension, unless an excepted table needs that.
    const stays =
      !doomed.has(from) && (from <= lastOid || (await isNeededTable(connection, from, spared, lastOid)))
    if (lineages.has(from) || stays) {
      throw needed(`${displayName(referrer)}, by the constraint "${name}",`, displayName(referenced))
    }
    // A partition cannot be detached while rows refer to it.
    if (lineages.has(to)) {
      unlinkings.push(`ALTER TABLE ${qualified(referrer)} DROP CONSTRAINT ${identifier(name)}`)
    }
  }
  if (spared.excepted.size === 0) return []
  const keptSequences = schema.sequences
    .filter(one => !spared.otherSequences.includes(one))
    .map(({ oid }) => oid)
  const rows = await connection.run<{ sql: string }>(`
    SELECT CASE WHEN relispartition
      THEN format('ALTER TABLE %s DETACH PARTITION %s', inhparent::regclass, inhrelid::regclass)
      ELSE format('ALTER TABLE %s NO INHERIT %s', inhrelid::regclass, inhparent::regclass)
    END AS sql
    FROM pg_inherits JOIN pg_class ON oid = inhrelid
    WHERE inhrelid = ANY (${oidArray(spared.excepted)}) AND inhparent = ANY (${oidArray(doomed.keys())})
    UNION ALL
    SELECT format('ALTER SEQUENCE %s OWNED BY NONE', objid::regclass)
    FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND objid = ANY (${oidArray(keptSequences)})
      AND refobjid = ANY (${oidArray(doomed.keys())}) AND deptype = 'a' -- a serial column's`)
  return [...unlinkings, ...rows.map(({ sql }) => sql)]
}

/** Transactions that drop the other tables, and all that tests made and no spared table needs. */
export async function planDrops(
  connection: Connection,
  schema: Inventory,
  spared: Spared,
  lastOid: number,
): Promise<string[][]> {
  const ofExtensions = schema.tables.filter(({ oid, inExtension }) => inExtension && oid <= lastOid)
  const objects = await connection.cached<{ oid: number; isNeeded: boolean; sql: string }>(`
    ${withNeeded([...spared.excepted, ...oidsOf(ofExtensions)], lastOid)}
    SELECT objid AS oid, true AS "isNeeded", NULL AS sql FROM needed WHERE classid = 'pg_class'::regclass
    UNION ALL
    SELECT oid, false, format('DROP %s IF EXISTS %s CASCADE', replace(type, '-', ' '), identity)
    FROM (${OBJECTS}) objects, pg_identify_object(tableoid, oid, 0)
    WHERE oid > ${lastOid}
      AND (tableoid, oid) NOT IN (SELECT * FROM needed)
      AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, objsubid) = (objects.tableoid, oid, 0) AND deptype IN ('i', 'e'))
      AND (tableoid <> 'pg_class'::regclass OR type IN ('view', 'sequence'))
      AND coalesce(schema, identity) !~ '^pg_(toast_)?temp'`)
  const neededOids = new Set(objects.filter(({ isNeeded }) => isNeeded).map(({ oid }) => oid))
  const clash = spared.otherTables.find(({ oid }) => neededOids.has(oid))
  if (clash) throw needed('An excepted table, or one of an extension,', displayName(clash))
  const statements = [
    ...spared.otherTables.map(
      table => `DROP ${DROP_WORDS[table.kind]} IF EXISTS ${qualified(table)} CASCADE`,
    ),
    ...objects.filter(({ isNeeded }) => !isNeeded).map(({ sql }) => sql),
  ]
  return [...batches(statements, DROPS_PER_TRANSACTION)]
}

/** A WITH clause that gives, as `needed`, these tables and every object that they cannot do without. */
function withNeeded(tables: Iterable<number>, lastOid: number): string {
  return `
    WITH RECURSIVE needed (classid, objid) AS (
      SELECT 'pg_class'::regclass::oid, unnest(${oidArray(tables)})
      UNION
      SELECT next.* FROM needed, LATERAL (
        SELECT refclassid, refobjid FROM pg_depend -- what it uses
        WHERE (classid, objid) = (needed.classid, needed.objid)
          AND (deptype <> 'e' OR refobjid > ${lastOid}) -- the template's extensions stay anyway, and can be large
        UNION ALL
        SELECT classid, objid FROM pg_depend -- its parts: automatic, internal, or an extension's members
        WHERE (refclassid, refobjid) = (needed.classid, needed.objid) AND deptype IN ('a', 'i', 'e')
      ) next
    )`
}

async function isNeededTable(
  connection: Connection,
  table: number,
  spared: Spared,
  lastOid: number,
): Promise<boolean> {
  const rows = await connection.run(`
    ${withNeeded(spared.excepted, lastOid)}
    SELECT FROM needed WHERE (classid, objid) = ('pg_class'::regclass, ${table})`)
  return rows.length > 0
}

function needed(by: string, table: string): PgtestError {
  const message = `${by} depends on ${table}, so that table cannot be dropped. Except it too, or use another reset.`
  return new PgtestError('INVALID_EXCEPT_LIST', message)
}

import type { Connection } from '../server/connection.js'
import { onBothSides, type Sides } from './with-sides.js'

/** Objects as PostgreSQL describes them, such as `column note of table public.users`. */
export interface SchemaChanges {
  readonly differs: boolean
  readonly added: readonly string[]
  readonly changed: readonly string[]
  readonly removed: readonly string[]
}

// An object's definition is compared, and not its catalog row, which a reset may have rewritten.
const DEFINITIONS = `
  SELECT pg_describe_object(class, id, part) AS name,
         hashtextextended(concat(definition, description), 0)::text AS definition
  FROM (
    SELECT tableoid, oid, 0, (nspowner, nspacl)::text FROM pg_namespace WHERE nspname !~ '^pg_'
    UNION ALL
    SELECT tableoid, oid, 0, (
      relowner, relacl, relpersistence, relrowsecurity, relforcerowsecurity, relreplident, reloptions,
      pg_get_expr(relpartbound, oid), ARRAY(SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = pg_class.oid),
      CASE WHEN relkind IN ('i', 'I') THEN pg_get_indexdef(oid) WHEN relkind IN ('v', 'm') THEN pg_get_viewdef(oid) END,
      (SELECT (seqtypid, seqstart, seqincrement, seqmax, seqmin, seqcycle) FROM pg_sequence WHERE seqrelid = pg_class.oid)
    )::text
    FROM pg_class WHERE relpersistence <> 't' AND relnamespace <> 'pg_toast'::regnamespace
    UNION ALL
    SELECT pg_class.tableoid, attrelid, attnum, (
      format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated, attcollation, attacl,
      (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum))
    )::text
    FROM pg_attribute JOIN pg_class ON oid = attrelid
    WHERE attnum > 0 AND NOT attisdropped AND relkind IN ('r', 'p', 'f', 'c') AND relpersistence <> 't'
    UNION ALL
    SELECT tableoid, oid, 0, pg_get_constraintdef(oid) FROM pg_constraint WHERE contype <> 'n'
    UNION ALL
    SELECT tableoid, oid, 0, (pg_get_triggerdef(oid), tgenabled)::text FROM pg_trigger WHERE NOT tgisinternal
    UNION ALL
    SELECT tableoid, oid, 0, pg_get_ruledef(oid) FROM pg_rewrite WHERE rulename <> '_RETURN'
    UNION ALL
    SELECT tableoid, oid, 0, (
      polcmd, polpermissive, polroles, pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)
    )::text
    FROM pg_policy
    UNION ALL
    SELECT tableoid, oid, 0, (proowner, proacl, CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END)::text
    FROM pg_proc
    UNION ALL
    SELECT tableoid, oid, 0, (
      typowner, typbasetype::regtype, typnotnull, typdefault,
      ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = pg_type.oid ORDER BY enumsortorder)
    )::text
    FROM pg_type WHERE typtype IN ('e', 'd', 'r')
    UNION ALL
    SELECT tableoid, oid, 0, extversion FROM pg_extension
    UNION ALL
    SELECT tableoid, oid, 0, (evtevent, evtfoid::regproc, evtenabled, evttags)::text FROM pg_event_trigger
  ) AS objects (class, id, part, definition)
  LEFT JOIN pg_description ON (classoid, objoid, objsubid) = (class, id, part)
  WHERE id >= 16384
    AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid) = (class, id) AND deptype = 'e')`

export async function compareSchemas(sides: Sides<Connection>): Promise<SchemaChanges> {
  const { before, after } = await onBothSides(sides, readDefinitions)
  const added = onlyIn(after, before)
  const removed = onlyIn(before, after)
  const changed = [...after.keys()]
    .filter(name => before.has(name) && before.get(name) !== after.get(name))
    .sort()
  return { differs: added.length + changed.length + removed.length > 0, added, changed, removed }
}

async function readDefinitions(connection: Connection): Promise<Map<string, string>> {
  const rows = await connection.run<{ name: string; definition: string }>(DEFINITIONS)
  return new Map(rows.map(({ name, definition }) => [name, definition]))
}

/** The columns and constraints of a table that came or went as a whole are not listed as well. */
function onlyIn(these: Map<string, string>, others: Map<string, string>): string[] {
  const names = new Set([...these.keys()].filter(name => !others.has(name)))
  return [...names].filter(name => !names.has(/ (?:of|on) (table .*)/s.exec(name)?.[1] ?? '')).sort()
}

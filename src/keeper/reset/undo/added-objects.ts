// Undoes a test's CREATE statements without a new clone. Object ids only grow, so whatever has a higher id than the
// template's last is the test's own, and is dropped. Changes to the template's own objects cannot be undone this way.
import { batches } from '../../../shared/support/batches.js'
import { NeedsClone, ObjectsChanged, type ResetContext } from '../context.js'
import { readSessionEffects } from '../session-effects.js'
import { DROPS_PER_TRANSACTION } from './drop-objects.js'

/** The catalogs of objects that leave nothing behind in a session or outside the database. */
const DROPPABLE = [
  'pg_namespace',
  'pg_class',
  'pg_type',
  'pg_proc',
  'pg_constraint',
  'pg_trigger',
  'pg_rewrite',
  'pg_policy',
  'pg_statistic_ext',
  'pg_cast',
  'pg_operator',
  'pg_collation',
  'pg_ts_config',
  'pg_ts_dict',
]

/** An extension may have loaded a library into the sessions, and an event trigger would run for each DROP. */
const DOUBTFUL = ['pg_extension', 'pg_event_trigger']

/** Dropping more objects than this takes longer than a new clone. */
const MOST_OBJECTS = 200

interface Added {
  readonly catalog: string
  readonly sql: string | null
  readonly schema: string | null
  readonly name: string | null
}

const ADDED = `
  WITH added AS (
    ${[...DROPPABLE, ...DOUBTFUL].map(name => `SELECT tableoid, oid FROM ${name} WHERE oid > $1`).join(' UNION ALL ')}
  )
  SELECT tableoid::regclass::text AS catalog, CASE
    WHEN type = 'table constraint' THEN (
      SELECT format('ALTER TABLE IF EXISTS %s DROP CONSTRAINT IF EXISTS %I CASCADE', conrelid::regclass, conname)
      FROM pg_constraint WHERE oid = added.oid AND conislocal
    )
    WHEN type = 'domain constraint' THEN NULL
    ELSE format('DROP %s IF EXISTS %s CASCADE', replace(type, 'statistics object', 'statistics'), identity)
  END AS sql, schema,
  CASE WHEN type IN ('function', 'procedure') THEN (SELECT proname::text FROM pg_proc WHERE oid = added.oid)
    ELSE (parse_ident(name))[1] END AS name
  FROM added, pg_identify_object(tableoid, oid, 0)
  WHERE coalesce(schema, identity) !~ '^pg_(toast|temp)' AND NOT EXISTS (
    -- It is a part of another object, and goes when that one does.
    SELECT FROM pg_depend
    WHERE (classid, objid, objsubid) = (added.tableoid, added.oid, 0)
      AND (deptype IN ('i', 'e', 'P') OR deptype = 'a' AND refobjid > $1)
  )
  ORDER BY oid DESC`

/**
 * Transactions that drop the objects and large objects that were made since the template, given the catalogs that
 * may have changed. A CASCADE can take an older object along, so the caller must compare the catalogs afterwards.
 */
export async function planDropOfAdded(
  { connection, template: start, findings }: ResetContext,
  catalogs: readonly string[],
): Promise<string[][]> {
  const mayHaveAdded = catalogs.some(name => DROPPABLE.includes(name))
  const added = mayHaveAdded ? await connection.cached<Added>(ADDED, [start.lastOid]) : []
  findings.schemaChanged ||= added.length > 0
  findings.objects.push(
    ...added
      .flatMap(({ schema, name }) => (name ? { schema: schema ?? undefined, name } : []))
      .slice(0, MOST_OBJECTS),
  )
  const doubtful = added.find(({ catalog }) => DOUBTFUL.includes(catalog))
  if (doubtful) throw new ObjectsChanged('the schema changed', [doubtful.catalog])
  if (added.length > MOST_OBJECTS) throw new NeedsClone('the schema changed', `${added.length} new objects`)
  if (added.some(({ catalog }) => catalog === 'pg_proc' || catalog === 'pg_class')) {
    const { settings, opaque, uncounted } = await readSessionEffects(connection, start.lastOid + 1)
    if (settings.length > 0 || opaque || uncounted) {
      throw new NeedsClone('the schema changed', 'new code may have changed the settings of a session')
    }
  }
  const statements = added.flatMap(({ sql }) => sql ?? [])
  if (catalogs.includes('pg_largeobject_metadata')) {
    statements.push(`SELECT count(lo_unlink(oid)) FROM pg_largeobject_metadata
                     WHERE NOT oid::bigint <@ '${start.largeObjects}'::int8multirange`)
  }
  return [...batches(statements, DROPS_PER_TRANSACTION)]
}

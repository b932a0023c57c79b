// What truncate and drop mean, done the slow and obvious way by a superuser, inside one transaction.
import { column, value } from '../../support/sql.mjs'
import { AS_ORACLE } from './observe.mjs'

/** The contract cannot be met: an excepted table would be harmed. */
export class Conflict extends Error {}

const FOREIGN_KEY_VIOLATION = '23503'

// A materialized view holds rows, so it is excepted and dropped as a table is.
const TABLES = `
  SELECT c.oid, c.oid::regclass::text AS sql, nspname AS schema, relname AS name, relkind AS kind,
    ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid)) AS ancestors,
    (SELECT refobjid FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e') AS extension
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'm') AND relpersistence <> 't'`

// In an order in which little is left for CASCADE to do.
const CATALOGS = `event_trigger publication extension class operator proc type collation ts_config namespace`
const OBJECTS = CATALOGS.split(' ')
  .map(name => `SELECT tableoid, oid FROM pg_${name} WHERE oid >= 16384`)
  .join(' UNION ALL ')

/** What the migrator made, to tell it from what tests make. */
export async function readOrigin(client) {
  return {
    objects: await column(client, `SELECT oid FROM (${OBJECTS}) objects`),
    positions: (
      await client.query(
        'SELECT seqrelid AS oid, seqstart AS start, pg_sequence_last_value(seqrelid) AS last FROM pg_sequence',
      )
    ).rows,
    unfilled: await column(client, 'SELECT oid FROM pg_class WHERE NOT relispopulated'),
    labels: await column(client, 'SELECT oid FROM pg_enum'),
    largeObjects: await column(client, 'SELECT oid FROM pg_largeobject_metadata'),
  }
}

/** Applies the operation, and returns the names of the tables that are now empty. */
export async function applyModel(client, { kind, except }, origin) {
  await client.query(`BEGIN; ${AS_ORACLE}; SET LOCAL session_replication_role = replica`)
  try {
    const { rows: tables } = await client.query(TABLES)
    const named = tables.filter(table => except.some(entry => matches(entry, table))).map(({ oid }) => oid)
    const isExcepted = ({ oid, ancestors }) => [oid, ...ancestors].some(one => named.includes(one))
    const lasting = [...origin.objects, ...tables.filter(isExcepted).map(({ extension }) => extension)]
    const isSpared = table =>
      isExcepted(table) ||
      (table.extension !== null && (kind === 'truncate' || lasting.includes(table.extension)))
    const oidsOf = wanted => `'{${tables.filter(wanted).map(({ oid }) => oid)}}'::oid[]`
    const spared = oidsOf(isSpared)
    const others = tables.filter(table => !isSpared(table))
    await (kind === 'truncate' ? truncate : drop)(client, spared, others, origin)
    await unlinkLargeObjects(client, oidsOf(isExcepted), origin)
    await client.query('COMMIT')
    const wholly = others.filter(
      ({ name }) => !tables.some(one => one.name === `${name}_child` && isSpared(one)),
    )
    return { emptied: kind === 'truncate' ? wholly.map(({ schema, name }) => `${schema}.${name}`) : [] }
  } catch (error) {
    await client.query('ROLLBACK')
    throw error
  }
}

function matches(entry, { schema, name }) {
  if (entry instanceof RegExp) return entry.test(`${schema}.${name}`)
  return [name, `${schema}.${name}`, `${schema}.*`].includes(entry)
}

async function runEach(client, query) {
  const statements = await column(client, query)
  if (statements.length > 0) await client.query(statements.join(';'))
}

const usedBy = tables => `
  SELECT refobjid FROM pg_depend JOIN pg_attrdef d ON classid = d.tableoid AND objid = d.oid
  WHERE adrelid = ANY (${tables})`

const sequencesBeyond = tables => `
  pg_sequence WHERE seqrelid NOT IN (${usedBy(tables)}) AND seqrelid NOT IN (
    SELECT objid FROM pg_depend
    WHERE refobjid = ANY (${tables}) OR refobjid IN (SELECT pg_partition_ancestors(unnest(${tables}))))`

async function truncate(client, spared, others, origin) {
  // A publication may refuse deletions from the tables that have no key.
  const verb = name => (['bare', 'naked', 'lookup'].includes(name) ? 'TRUNCATE' : 'DELETE FROM')
  const deletes = others
    .filter(({ kind }) => kind === 'r')
    .map(({ sql, name }) => `${verb(name)} ONLY ${sql}`)
  await client.query(deletes.join(';'))
  const danglers = await column(
    client,
    `SELECT format('SELECT count(*)::int FROM %s %s WHERE %5$I NOT IN (SELECT id FROM %3$s %4$s) AND %5$I IS NOT NULL',
       (SELECT 'ONLY' FROM pg_class WHERE oid = conrelid AND relkind = 'r'), conrelid::regclass,
       (SELECT 'ONLY' FROM pg_class WHERE oid = confrelid AND relkind = 'r'), confrelid::regclass,
       (SELECT attname FROM pg_attribute WHERE (attrelid, attnum) = (conrelid, conkey[1])))
     FROM pg_constraint WHERE contype = 'f' AND conparentid = 0 AND confrelid <> ALL (${spared})`,
  )
  for (const query of danglers) if ((await value(client, query)) > 0) throw new Conflict(query)
  await runEach(
    client,
    `SELECT format('SELECT setval(%s, %s, false)', seqrelid, seqstart) FROM ${sequencesBeyond(spared)}`,
  )
  await runEach(
    client,
    `SELECT 'REFRESH MATERIALIZED VIEW ' || oid::regclass
       || CASE WHEN oid = ANY ('{${origin.unfilled}}') THEN ' WITH NO DATA' ELSE '' END
     FROM pg_class WHERE relkind = 'm' AND relispopulated AND oid <> ALL (${spared}) ORDER BY oid`,
  )
}

async function drop(client, spared, others, origin) {
  const added = 'SELECT EXISTS (SELECT FROM pg_enum WHERE enumtypid = ANY ($1) AND oid <> ALL ($2))'
  if (await value(client, added, [origin.objects, origin.labels])) {
    throw new Conflict("dropping cannot take a label out of the template's type")
  }
  const above = `ARRAY(SELECT pg_partition_ancestors(unnest(${spared}))::oid)`
  await runEach(
    client,
    `SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname) FROM pg_constraint
     WHERE conparentid = 0 AND confrelid = ANY (${above}) AND confrelid <> ALL (${spared})
       AND conrelid <> ALL (${spared} || ${above})`,
  )
  await runEach(
    client,
    `SELECT format(
       CASE WHEN relispartition THEN 'ALTER TABLE %2$s DETACH PARTITION %1$s' ELSE 'ALTER TABLE %s NO INHERIT %s' END,
       inhrelid::regclass, inhparent::regclass)
     FROM pg_inherits JOIN pg_class ON oid = inhrelid
     WHERE inhrelid = ANY (${spared}) AND inhparent <> ALL (${spared})`,
  ).catch(error => {
    throw error.code === FOREIGN_KEY_VIOLATION ? new Conflict(error.message) : error
  })
  await runEach(
    client,
    `SELECT format('ALTER SEQUENCE %s OWNED BY NONE', seqrelid::regclass)
     FROM pg_sequence JOIN pg_depend ON objid = seqrelid AND deptype = 'a'
     WHERE seqrelid IN (${usedBy(spared)}) AND refobjid <> ALL (${spared})`,
  )
  const partsOf = tables => `
    SELECT (SELECT count(*) FROM pg_depend WHERE refobjid = ANY (${tables}) AND deptype IN ('a', 'i'))
      + (SELECT count(*) FROM pg_attribute WHERE attrelid = ANY (${tables}) AND NOT attisdropped)`
  let parts = partsOf(spared)
  let intact = await value(client, parts)
  const harmless = async statement => {
    const done = await client.query(`SAVEPOINT attempt; ${statement}`).then(
      async () => (await value(client, parts)) === intact,
      () => false,
    )
    await client.query(done ? 'RELEASE attempt' : 'ROLLBACK TO attempt; RELEASE attempt')
    return done
  }
  const ofExtensions = others.filter(({ extension }) => extension !== null)
  const partsOfOne = ({ oid }) => value(client, partsOf(`'{${oid}}'::oid[]`))
  const partsBefore = new Map()
  for (const table of ofExtensions) partsBefore.set(table, await partsOfOne(table))
  const doomed = others
    .filter(({ extension }) => extension === null)
    .map(({ kind, sql }) => `DROP ${kind === 'm' ? 'MATERIALIZED VIEW' : 'TABLE'} IF EXISTS ${sql} CASCADE`)
  if (!(await harmless(doomed.join(';')))) {
    throw new Conflict('an excepted table depends on a dropped one')
  }
  const drops = await column(
    client,
    `SELECT format('DROP %s IF EXISTS %s CASCADE', type, identity)
     FROM (${OBJECTS}) objects, pg_identify_object(tableoid, oid, 0)
     WHERE oid <> ALL ($1) AND type !~ 'table|index|composite' AND identity !~ '^pg_|\\[\\]$'`,
    [origin.objects],
  )
  for (const statement of drops.filter(sql => sql.startsWith('DROP extension'))) await harmless(statement)
  // An extension that an excepted table needs has stayed, and its own tables must stay whole.
  for (const [table, before] of partsBefore) {
    // A table that was dropped with its extension has no parts left.
    const left = await partsOfOne(table)
    if (Number(left) > 0 && left !== before)
      throw new Conflict("an extension's table depends on a dropped one")
  }
  parts = partsOf(
    `${spared} || ARRAY(SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e')`,
  )
  intact = await value(client, parts)
  for (const statement of drops) await harmless(statement)
  const surviving = await column(client, `SELECT seqrelid FROM ${sequencesBeyond(spared)}`)
  for (const { oid, start, last } of origin.positions.filter(({ oid }) => surviving.includes(oid))) {
    await client.query(`SELECT setval(${oid}, ${last ?? start}, ${last !== null})`)
  }
}

function unlinkLargeObjects(client, excepted, origin) {
  return client.query(
    `SELECT lo_unlink(oid) FROM pg_largeobject_metadata
     WHERE oid <> ALL ($1)
       AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = ANY (${excepted}) AND attnum > 0 AND atttypid = 'oid'::regtype)`,
    [origin.largeObjects],
  )
}

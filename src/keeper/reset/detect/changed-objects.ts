import type { Connection } from '../../../shared/server/connection.js'
import { displayName, type Inventory } from '../inventory.js'
import { isNewerThan } from './scan.js'

const MOST_NAMED = 5

/** By catalog, an expression for the object that one of its rows is a part of. */
const OWNERS = {
  pg_attribute: 'attrelid::regclass',
  pg_attrdef: 'adrelid::regclass',
  pg_constraint: 'nullif(conrelid, 0)::regclass',
  pg_policy: 'polrelid::regclass',
  pg_rewrite: 'ev_class::regclass',
  pg_trigger: 'tgrelid::regclass',
  pg_sequence: 'seqrelid::regclass',
  pg_proc: 'oid::regproc',
  pg_enum: 'enumtypid::regtype',
  pg_extension: `'the extension ' || extname`,
}

/** Names some of the user's objects that differ from those of `schema`, given the catalogs that do. */
export async function nameChangedObjects(
  connection: Connection,
  schema: Inventory,
  catalogs: readonly string[],
): Promise<string> {
  const isNew = isNewerThan(`'${schema.horizon}'::xid`)
  const selects = Object.entries(OWNERS)
    .filter(([catalog]) => catalogs.includes(catalog))
    .map(([catalog, owner]) => `SELECT (${owner})::text AS name FROM ${catalog} WHERE ${isNew}`)
  const changed =
    selects.length > 0 ? await connection.run<{ name: string | null }>(selects.join(' UNION ')) : []
  const present = await connection.run<{ oid: number; name: string }>(
    'SELECT oid, relname AS name FROM pg_class WHERE oid >= 16384',
  )
  const names = new Map(present.map(({ oid, name }) => [oid, name]))
  const gone = schema.tables.filter(({ oid, name }) => names.get(oid) !== name).map(displayName)
  const all = [...gone, ...changed.flatMap(({ name }) => (name && !name.startsWith('pg_') ? name : []))]
  return (
    all.slice(0, MOST_NAMED).join(', ') ||
    'a grant, a comment, an option or another part of an existing object'
  )
}

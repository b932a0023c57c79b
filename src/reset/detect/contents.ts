import type { Connection } from '../../server/connection.js'
import { qualified } from '../../server/sql.js'
import { displayName, readEach, readInventory } from '../inventory.js'

/** Columns of pg_class that VACUUM keeps, or hints that may stay true after their reason has gone. */
const NOT_CONTENT = `'{relpages,reltuples,relallvisible,relallfrozen,relfrozenxid,relminmxid,relfilenode,
  relhasindex,relhasrules,relhastriggers,relhassubclass}'::text[]`

/** A digest of every table, sequence and catalog, by name. For PGTEST_VERIFY: it trusts no counter or `xmin`. */
export type Contents = ReadonlyMap<string, string | null | undefined>

export async function readContents(connection: Connection): Promise<Contents> {
  const { tables, sequences, catalogs } = await readInventory(connection)
  const stored = tables.filter(table => table.readable && table.rows)
  const rows = await readEach(connection, stored, `md5(string_agg(md5((t.*)::text), '' ORDER BY ctid))`)
  const contents = new Map([
    ...tables.map(table => [displayName(table), rows.get(table.oid)] as const),
    ...sequences.map(sequence => [displayName(sequence), sequence.position] as const),
  ])
  for (const catalog of catalogs.filter(({ readable }) => readable)) {
    const row = catalog.name === 'pg_class' ? `to_jsonb(t.*) - ${NOT_CONTENT}` : 't.*'
    const filter = catalog.name === 'pg_namespace' ? `nspname !~ '^pg_(toast_)?temp_'` : 'true'
    const { digest } = await connection.one<{ digest: string | null }>(
      `SELECT sum(hashtextextended((${row})::text, 0))::text AS digest FROM ${qualified(catalog)} t WHERE ${filter}`,
    )
    contents.set(catalog.name, digest)
  }
  return contents
}

export function differences(expected: Contents, actual: Contents): string[] {
  const names = new Set([...expected.keys(), ...actual.keys()])
  return [...names].filter(name => expected.get(name) !== actual.get(name))
}

import type { Connection } from '../../server/connection.js'
import { displayName } from '../inventory.js'
import { readEach, readInventory } from '../read-inventory.js'
import type { Catalog } from './catalogs.js'

/** A digest of every table, sequence and catalog, by name. For PGTEST_VERIFY: it trusts no counter or `xmin`. */
export type Contents = ReadonlyMap<string, string | null | undefined>

export async function readContents(connection: Connection): Promise<Contents> {
  const { tables, sequences, catalogs, digests } = await readInventory(connection)
  const stored = tables.filter(table => table.readable && table.rows)
  const rows = await readEach(connection, stored, `md5(string_agg(md5((t.*)::text), '' ORDER BY ctid))`)
  return new Map([
    ...tables.map(table => [displayName(table), rows.get(table.oid)] as const),
    ...sequences.map(sequence => [displayName(sequence), sequence.position] as const),
    ...Object.entries(digests),
    ['pg_largeobject', await readLargeObjects(connection, catalogs)],
  ])
}

async function readLargeObjects(
  connection: Connection,
  catalogs: readonly Catalog[],
): Promise<string | null> {
  if (!catalogs.some(({ name, readable }) => name === 'pg_largeobject' && readable)) return null
  const text = 'SELECT sum(hashtextextended(t::text, 0))::text AS digest FROM pg_largeobject t'
  return (await connection.one<{ digest: string | null }>(text)).digest
}

export function differences(expected: Contents, actual: Contents): string[] {
  const names = new Set([...expected.keys(), ...actual.keys()])
  return [...names].filter(name => expected.get(name) !== actual.get(name))
}

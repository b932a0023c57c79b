import { readRights } from '../../../shared/server/abilities.js'
import type { Connection } from '../../../shared/server/connection.js'
import type { ResetContext } from '../context.js'
import { displayName } from '../inventory.js'
import { readEach, readInventory } from '../read-inventory.js'
import type { Catalog } from './catalogs.js'
import { STATISTICS_DIGEST } from './statistics.js'
import { ALL_STORAGE, parseStorage } from './storage.js'

/** A digest of every table, sequence and catalog, by name. For PGTEST_VERIFY: it trusts no counter or `xmin`. */
export type Contents = ReadonlyMap<string, string | null | undefined>

/** `withPlanner` adds the planner's statistics and estimates, which a user's reset function need not restore. */
export async function readContents(context: ResetContext, withPlanner: boolean): Promise<Contents> {
  const { connection } = context
  const { tables, sequences, catalogs, digests } = await readInventory(connection)
  const stored = tables.filter(table => table.readable && table.rows)
  const rows = await readEach(connection, stored, `md5(string_agg(md5((t.*)::text), '' ORDER BY ctid))`)
  return new Map([
    ...tables.map(table => [displayName(table), rows.get(table.oid)] as const),
    ...sequences.map(sequence => [displayName(sequence), sequence.position] as const),
    ...Object.entries(digests),
    ['pg_largeobject', await readLargeObjects(connection, catalogs)],
    ...(withPlanner ? await readPlannerKnowledge(context) : []),
  ])
}

async function readPlannerKnowledge(context: ResetContext): Promise<[string, string][]> {
  const { connection } = context
  const { autovacuum, statistics } = await connection.one<{ autovacuum: boolean; statistics: string }>(
    `SELECT current_setting('autovacuum')::boolean AS autovacuum, ${STATISTICS_DIGEST} AS statistics`,
  )
  // Autovacuum may measure a table between a reset and this check, which would then fail by chance.
  if (autovacuum) return []
  const { setsEstimates } = await readRights(context)
  const storage = setsEstimates ? parseStorage(await connection.one(ALL_STORAGE.text)) : []
  const estimates = [...storage].map(([oid, { estimate }]) => `${oid} ${estimate}`).sort()
  return [
    ["the planner's statistics", statistics],
    ["the planner's estimates", estimates.join()],
  ]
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

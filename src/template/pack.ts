import { codeOf } from '../errors.js'
import type { Connection } from '../server/connection.js'

/** Beyond this, packing a table again after each test would cost about as much as a new clone. */
const LARGEST_TABLE_BYTES = 256 * 1024

/**
 * Closes the gaps in small seeded tables, keeping the order of their rows. New rows then go after the seeds,
 * and a reset has a layout that it can reproduce. Call after a plain VACUUM.
 */
export async function packSmallTables(connection: Connection): Promise<void> {
  const tables = await connection.run<{ name: string; onePage: boolean }>(`
    SELECT oid::regclass::text AS name, heap = current_setting('block_size')::int AS "onePage"
    FROM pg_class, pg_relation_size(oid) AS heap
    WHERE oid >= 16384 AND relkind = 'r' AND relpersistence <> 't' AND heap > 0
      AND heap + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0) <= ${LARGEST_TABLE_BYTES}`)
  if (tables.length === 0) return
  for (const { name } of tables) {
    await connection.run(`VACUUM FULL ${name}`).catch(error => {
      // An index on a function that needs its own search_path cannot be rebuilt here. It stays as it is.
      if (codeOf(error) !== 'SERVER_ERROR') throw error
    })
  }
  // As resets leave them: a table of one page vacuumed, and a longer one with no free space map.
  const short = tables.filter(({ onePage }) => onePage).map(({ name }) => name)
  const catalogs = ['pg_class', 'pg_attribute', 'pg_type', 'pg_index', 'pg_depend']
  await connection.run(`VACUUM (FREEZE) ${[...catalogs, ...short].join(', ')}`)
}

import { literal } from '../generators/table.mjs'

const ROWS = 6
const FIRST_ID = 9001

/**
 * Inserts rows over each connection in turn, and returns the order in which each table then gives its rows.
 * Free space that a reset left behind shows here, and nowhere in the rows themselves. So does a session's
 * cache of sequence values.
 */
export async function probeOrder(clients, tables) {
  if (tables.length === 0) return []
  const forEach = async (client, sqlFor) => {
    const script = [
      'RESET search_path',
      'SET application_name = oracle',
      ...tables.map(sqlFor),
      'RESET application_name',
    ]
    return (await client.query(script.join(';'))).slice(2, -1)
  }
  for (let row = 0; row < ROWS; row++) {
    const values = `OVERRIDING SYSTEM VALUE VALUES (${FIRST_ID + row}, 0)`
    await forEach(clients[row % clients.length], ({ sql }) => `INSERT INTO ${sql} (id, n) ${values}`)
  }
  const results = await forEach(
    clients[0],
    ({ sql }) => `SELECT ARRAY(SELECT id FROM ${sql})::text AS ids,
      nextval(pg_get_serial_sequence(${literal(sql)}, 'id')) AS next`,
  )
  return results.map(({ rows: [{ ids, next }] }, index) => `order ${tables[index].sql}: ${ids} then ${next}`)
}

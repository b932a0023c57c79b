import { INDEXES } from '../generators/indexes.mjs'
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
  for (let row = 0; row < ROWS; row++) {
    const values = `OVERRIDING SYSTEM VALUE VALUES (${FIRST_ID + row}, 0)`
    const inserts = tables.map(({ sql }) => `INSERT INTO ${sql} (id, n) ${values}`)
    await asOracle(clients[row % clients.length], inserts)
  }
  const results = await asOracle(
    clients[0],
    tables.map(
      ({ sql }) => `SELECT ARRAY(SELECT id FROM ${sql})::text AS ids,
        nextval(pg_get_serial_sequence(${literal(sql)}, 'id')) AS next`,
    ),
  )
  return results.map(([{ ids, next }], index) => `order ${tables[index].sql}: ${ids} then ${next}`)
}

/**
 * Returns the plans of joins and aggregates with their unordered results, what each kind of index gives, and
 * the result of a function whose plan a session keeps. Call it after `probeOrder`, so that no table is empty.
 */
export async function probeQueries(client, tables) {
  // The documented limit: a B-tree that has been emptied keeps one more page than a new one. So the join leaves
  // out the ids below 3, whose partition `probeOrder` does not fill.
  const queries = tables.flatMap(({ sql }, index) => {
    const next = tables[(index + 1) % tables.length].sql
    return [
      `SELECT a.id, b.id AS other FROM ${sql} a JOIN ${next} b ON b.id = a.id + 1 WHERE b.id = ANY ('{3,4,9002,9003,9005}')`,
      `SELECT n % 7 AS rest, count(*) FROM ${sql} GROUP BY 1`,
    ]
  })
  const scans = tables.filter(({ index }) => index).map(({ index, sql }) => INDEXES[index.kind].scan(sql))
  const results = await asOracle(client, [
    ...queries.map(query => `EXPLAIN ${query}`),
    ...queries,
    'SELECT public.looked_up()',
    'SET enable_seqscan = off',
    ...scans,
    'RESET enable_seqscan',
  ])
  const show = rows => rows.map(row => Object.values(row).join(':')).join(' | ')
  const named = (kind, texts) => texts.map(text => `${kind} of ${text}`)
  const names = [
    ...named('plan', queries),
    ...named('result', queries),
    'function',
    '',
    ...named('scan', scans),
    '',
  ]
  return results.map((rows, index) => `${names[index]}: ${show(rows)}`)
}

/** The rows of each statement. */
async function asOracle(client, statements) {
  const script = [
    'RESET search_path',
    'SET application_name = oracle',
    ...statements,
    'RESET application_name',
  ]
  return (await client.query(script.join(';'))).slice(2, -1).map(({ rows }) => rows)
}

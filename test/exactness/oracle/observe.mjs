import { CATALOG, PLANNER_KNOWLEDGE, STORES } from './catalog.mjs'

/**
 * Generated triggers, rules and policies stand aside for this name. It lets an unprivileged owner see every
 * row through db.pool, and lets the model work with no knowledge of how the product silences them.
 */
export const IS_ORACLE = `current_setting('application_name') = 'oracle'`
export const AS_ORACLE = `
  SET LOCAL application_name = oracle; SET LOCAL search_path = pg_catalog; SET LOCAL extra_float_digits = 3;
  SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL TimeZone = UTC; SET LOCAL jit = off`

// One name is split, because a query that spells it out makes the next reset distrust the counters.
const SESSION = `
  SELECT 'session', name, current_setting(name, true)
  FROM unnest(ARRAY['search_path', 'TimeZone', 'work_mem', 'session_replication_role', 'app.tenant', 'track' || '_counts']) name
  UNION ALL SELECT 'session', 'temporary table', to_regclass('pg_temp.scratch')::text
  UNION ALL SELECT 'session', 'channel', pg_listening_channels()
  UNION ALL SELECT 'session', 'statement', name FROM pg_prepared_statements`

const resultsOf = async (client, text) =>
  [await client.query({ text, rowMode: 'array' })].flat().map(({ rows }) => rows)
const asLines = rows => rows.map(([kind, key, value]) => `${kind} ${key}: ${value}`).sort()
const quote = text => `'${text.replaceAll("'", "''")}'`

/**
 * All that a test could see of a database, as sorted lines. `ordered` says whether row order counts, and with it
 * what the planner knows. The `definitions` take longer than all the rest, and may be left out.
 */
export async function observe(client, { ordered, definitions }) {
  const read = text => resultsOf(client, text)
  // Under rollback(), SET LOCAL would otherwise last for the whole test.
  await client.query('BEGIN')
  const facts = [ordered && PLANNER_KNOWLEDGE, definitions && CATALOG].filter(Boolean)
  const first = await read(
    `${SESSION}; ${AS_ORACLE}; ${facts.join(' UNION ALL ') || 'SELECT WHERE false'}; ${STORES}`,
  )
  const contents = first.at(-1).map(([name, kind]) => {
    if (kind === 'S') return `SELECT 'position', ${quote(name)}, (last_value, is_called)::text FROM ${name}`
    const row = `left(md5(whole::text), 8)`
    const rows = `SELECT ${row} FROM ONLY ${name} whole ORDER BY ${ordered ? 'ctid' : '1'}`
    return `SELECT 'rows', ${quote(name)}, array_to_string(ARRAY(${rows}), ' ')`
  })
  const second = await read(contents.join(';'))
  await client.query('ROLLBACK')
  return asLines([first[0], first.at(-2), ...second].flat())
}

/** The lines of `observe` that give estimates and statistics. This opens none of the tables. */
export async function observePlanner(client) {
  const results = await resultsOf(client, `BEGIN; ${AS_ORACLE}; ${PLANNER_KNOWLEDGE}; ROLLBACK`)
  return asLines(results.at(-2))
}

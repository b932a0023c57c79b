// When a database is replaced by a new clone, each client that stays connected gets a new backend. This file reads
// what the old backend holds for its session, and turns that into messages that give the new one the same.
import { identifier, literal } from '../../shared/server/sql.js'
import { splitStatements } from '../../shared/sql/split-statements.js'
import { type Backend, READ_AS_UTF8, running, SYNC } from './backend.js'
import { FROM_CLIENT, int16, message } from './messages.js'
import { namesAfter } from './statement-uses.js'

/** An advisory lock can be taken many times over, and only unlocking it tells how many. */
const MOST_LOCK_DEPTH = 1000

/** What an idle session has built up, in a form that a backend on another clone of the template can take on. */
export interface SessionState {
  /** The messages that restore its settings, role, channels and advisory locks. */
  readonly restoration: Buffer
  /** By name, the messages that prepare each of its named statements. */
  readonly statements: Map<string, Buffer>
}

interface SessionRow {
  readonly settings: [name: string, value: string][]
  readonly authorization: string
  readonly role: string
  readonly channels: string[]
  readonly locks: { key: string; suffix: string }[]
  readonly statements: { name: string; text: string; types: number[]; fromSql: boolean }[]
  readonly obstacle: string | null
}

/** Throws, with the reason, if the session has something that cannot be carried. The backend loses its advisory locks. */
export async function readSessionState(
  backend: Backend,
  customSettings: Iterable<string>,
): Promise<SessionState> {
  const names = `ARRAY[${[...customSettings].map(literal)}]::text[]`
  const [row] = await backend.run(`
    SELECT encode(convert_to(json_build_object(
      'settings', ARRAY(
        SELECT json_build_array(name, setting) FROM pg_catalog.pg_settings
        WHERE source = 'session' AND name !~ '^transaction_(isolation|read_only|deferrable)$'
        UNION ALL
        SELECT json_build_array(name, current_setting(name, true)) FROM unnest(${names}) name
        WHERE current_setting(name, true) IS NOT NULL),
      'authorization', session_user,
      'role', current_setting('role'),
      'channels', ARRAY(SELECT pg_listening_channels()),
      'locks', ARRAY(
        SELECT json_build_object(
          'key', CASE objsubid
            WHEN 1 THEN format('%L::bigint', classid::bigint << 32 | objid::bigint)
            ELSE format('%L::int, %L::int', classid::int, objid::int) END,
          'suffix', CASE mode WHEN 'ShareLock' THEN '_shared' ELSE '' END)
        FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
      'statements', ARRAY(
        SELECT json_build_object(
          'name', name, 'text', statement, 'types', parameter_types::oid[]::bigint[], 'fromSql', from_sql)
        FROM pg_catalog.pg_prepared_statements),
      'obstacle', coalesce(
        (SELECT 'a temporary ' || type || ', ' || identity
         FROM pg_catalog.pg_depend, pg_catalog.pg_identify_object(classid, objid, 0)
         WHERE refclassid = 'pg_catalog.pg_namespace'::regclass AND refobjid = pg_my_temp_schema()
         ORDER BY type <> 'table', objid LIMIT 1),
        (SELECT 'an open cursor' FROM pg_catalog.pg_cursors WHERE is_holdable LIMIT 1))
    )::text, 'UTF8'), 'hex')`)
  const found: SessionRow = JSON.parse(Buffer.from(row?.[0] ?? '', 'hex').toString())
  if (found.obstacle) throw new Error(`it has ${found.obstacle}`)
  const script = [
    ...found.channels.map(channel => `LISTEN ${identifier(channel)}`),
    ...(await relockings(backend, found.locks)),
    ...found.settings.map(([name, value]) => setting(name, value)),
    // The role comes last, since it may lack the right to change a setting.
    setting('session_authorization', found.authorization),
    setting('role', found.role),
  ]
  return {
    restoration: Buffer.concat([READ_AS_UTF8, message(FROM_CLIENT.query, script.join(';\n'))]),
    statements: new Map(
      found.statements.map(one => [one.name, Buffer.concat([READ_AS_UTF8, preparation(one), SYNC])]),
    ),
  }
}

/** A value that is right already is left alone, since the user may lack the right to set it. */
function setting(name: string, value: string): string {
  const set = `SELECT pg_catalog.set_config(${literal(name)}, ${literal(value)}, false)`
  // While the script runs, this one shows the value that READ_AS_UTF8 gave it.
  if (name === 'client_encoding') return set
  return `${set} WHERE pg_catalog.current_setting(${literal(name)}, true) IS DISTINCT FROM ${literal(value)}`
}

async function relockings(backend: Backend, locks: SessionRow['locks']): Promise<string[]> {
  const statements: string[] = []
  for (const { key, suffix } of locks) {
    const [row] = await backend.run(
      `SELECT count(*) FROM generate_series(1, ${MOST_LOCK_DEPTH}) WHERE pg_advisory_unlock${suffix}(${key})`,
    )
    statements.push(`SELECT pg_advisory_lock${suffix}(${key}) FROM generate_series(1, ${Number(row?.[0])})`)
  }
  return statements
}

function preparation({ name, text, types, fromSql }: SessionRow['statements'][number]): Buffer {
  if (!fromSql) return message(FROM_CLIENT.parse, name, text, int16(types.length), ...types)
  // The text is that of the whole query, which may have done more than prepare this statement.
  const own = [...splitStatements({ file: 'query', chunks: [text], standardStrings: () => true })].findLast(
    one => one.head.startsWith('prepare ') && namesAfter('prepare', one.text).includes(name),
  )
  if (!own) throw new Error(`it prepared "${name}" inside other code`)
  return running(own.text)
}

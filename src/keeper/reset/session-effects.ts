// Some SQL leaves marks that neither DISCARD ALL nor a reset removes, or hides its work from the statistics counters.
// PostgreSQL offers no way to ask whether a session has done so. So this file looks for the signs in the text of each
// client's statements, and of the schema's own functions. It errs towards seeing them, since a false alarm costs only
// a new connection or a scan.
import type { Connection } from '../../shared/server/connection.js'

/** What some SQL may do to a session that resetting the session would not undo or reveal. */
export interface SessionEffects {
  /** Custom settings that it sets. Once set, one reads as '' for ever, where a new session gives NULL. */
  readonly settings: readonly string[]
  /**
   * Whether it may leave other state in the session, such as a random seed, a loaded library or a setting with a
   * computed name.
   */
  readonly opaque: boolean
  /** Whether it may switch the statistics counters off. */
  readonly uncounted: boolean
  /** Whether it may run VACUUM or ANALYZE, which can change what the planner believes and write no row. */
  readonly maintains: boolean
}

const SUSPECT = /set|load|dblink|track_counts|vacuum|analy[sz]e/i
const MAINTAINS = /vacuum|analy[sz]e/i
const GAP = String.raw`(?:\s|/\*(?:[^*]|\*(?!/))*\*/|--[^\n]*\n)`
/**
 * Matches where SET, RESET or LOAD begins a statement. It finds the keyword first and then looks behind it, because
 * trying every quote and semicolon would take quadratic time on a long INSERT.
 */
const STARTS_STATEMENT = String.raw`\b(?=(?:re)?set\b|load\b)(?<=(?:^|[;'$]|\b(?:begin|then|else|loop)|\*/|--[^\n]*\n)\s*)`
const SET_CUSTOM = new RegExp(
  String.raw`${STARTS_STATEMENT}(?:re)?set${GAP}+(?:(?:session|local)${GAP}+)?([\p{L}\w"$]+\s*\.[\p{L}\w"$.\s]*?)(?:\s*(?:[=;']|$)|\s+to\b)`,
  'gisu',
)
const SET_CONFIG = /set_config"?\s*\(\s*(?:'([^']*)'(?:::text)?\s*,)?/gi
const BEYOND_RESET = new RegExp(
  String.raw`\bsetseed\b|\bdblink_connect|${STARTS_STATEMENT}(?:load${GAP}*'|set\s+(?:session\s+|local\s+)?(?:seed\b|[\w.]*(?:%|'\s*\|\|)))`,
  'is',
)
const NO_EFFECTS: SessionEffects = { settings: [], opaque: false, uncounted: false, maintains: false }

/** The effects that some SQL may have. */
export function effectsOf(sql: string): SessionEffects {
  if (!SUSPECT.test(sql)) return NO_EFFECTS
  const configured = [...sql.matchAll(SET_CONFIG)].map(([, name]) => name)
  const set = [...sql.matchAll(SET_CUSTOM)].map(([, name]) => name?.replace(/["\s]/g, ''))
  const names = [...configured, ...set].filter((name): name is string => name?.includes('.') === true)
  return {
    settings: [...new Set(names)],
    opaque: configured.some(name => name === undefined || /^seed$/i.test(name)) || BEYOND_RESET.test(sql),
    uncounted: /track_counts/i.test(sql),
    maintains: MAINTAINS.test(sql),
  }
}

/** The effects of the code that a schema holds, which a test can run without spelling it out. */
export async function readSessionEffects(connection: Connection, firstOid = 16384): Promise<SessionEffects> {
  const callsSetConfig = (tree: string): string => `oid >= $1 AND ${tree}::text LIKE '%:funcid 2078 %'`
  const text = `
    SELECT sql FROM (
      SELECT concat_ws(';', prosrc, pg_get_function_sqlbody(oid), 'SET ' || array_to_string(proconfig, ';SET '))
      FROM pg_proc
      WHERE oid >= $1 AND prolang NOT IN (12, 13) -- internal and C
        AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = oid AND deptype = 'e')
      UNION ALL
      SELECT pg_get_ruledef(oid) FROM pg_rewrite WHERE ${callsSetConfig('ev_action')}
      UNION ALL
      SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE ${callsSetConfig('adbin')}
      UNION ALL
      SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE ${callsSetConfig('conbin')}
      UNION ALL
      SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE ${callsSetConfig('tgqual')}
      UNION ALL
      SELECT concat(pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))
      FROM pg_policy WHERE ${callsSetConfig('concat(polqual, polwithcheck)')}
    ) code (sql)
    WHERE sql ~* '${SUSPECT.source}'`
  const bodies = await connection.cached<{ sql: string }>(text, [firstOid])
  // Here an extension's functions count too.
  const maintainers = await connection.cached(
    `SELECT FROM pg_proc WHERE oid >= $1 AND prosrc ~* '${MAINTAINS.source}' LIMIT 1`,
    [firstOid],
  )
  const all = bodies.map(({ sql }) => effectsOf(sql))
  return {
    settings: [...new Set(all.flatMap(effects => effects.settings))],
    opaque: all.some(effects => effects.opaque),
    uncounted: all.some(effects => effects.uncounted),
    maintains: maintainers.length > 0,
  }
}

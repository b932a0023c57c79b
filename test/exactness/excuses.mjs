import { EDITS, UPHEAVALS } from './generators/actions.mjs'
import { isResized } from './limits.mjs'

export const ON_THE_DATABASE = ['database setting', 'role setting', 'database grant', 'connection limit']
const ON_THE_FOUNDATION = [
  'drop a table',
  'share a large object',
  'replace a function',
  'add a label',
  'alter a sequence',
  'restart a sequence',
  'default grant',
  'edit a large object',
]

/** Whether the migration has measured a table, by building an index over its rows or by a command. */
const isMeasured = ({ seed, constraint, index }, extras) =>
  extras.includes('analyzed') ||
  seed === 'vacuumed' ||
  (seed !== 'none' && (/unique|exclusion/.test(constraint) || index?.moment === 'after'))

/** By the reason given, the tables that no reset can put right in place, and after which actions. */
const CANNOT_GO_BACK = {
  'seed rows of a large table were edited': ({ seed }, { edited }) => edited && seed === 'large',
  'the reset failed': ({ rows, constraint }, { edited, setsEstimates }) =>
    (edited || !setsEstimates) && rows > 0 && constraint === 'not valid',
  'seed rows did not go back as they were': (table, { edited }) =>
    isResized(table) || (edited && table.seed === 'vacuumed'),
  'an index of a seeded table changed shape': ({ rows, index, constraint }) =>
    rows > 0 && (constraint === 'exclusion' || /gist|hash/.test(index?.kind)),
  "this user cannot set back the planner's estimates": (table, { setsEstimates, extras, analyzed }) =>
    !setsEstimates && (analyzed || table.seed === 'large' || isMeasured(table, extras)),
  'ANALYZE gathered statistics': (_, { analyzed, editsCatalogs, extras }) =>
    analyzed && (!editsCatalogs || extras.includes('analyzed')),
}

/** Whether a test gave the product a right to a new clone. A reset that always cloned would be exact too. */
export function mayReplace({ kind }, cycle, { reason, detail }, { tables, extras }, world) {
  const { via, actions, migrate, untidy, clonedUnderCheckpoint } = cycle
  const did = names => actions.some(({ name }) => names.includes(name))
  if (via === 'leaked client' || did(ON_THE_DATABASE)) return true
  // Whatever else is excused, a statement of ours must never be malformed.
  if (/pipeline|syntax error|does not exist/.test(detail)) return false
  // A checkpoint can hold any of the tables below, and to release one is to edit what it holds.
  if (untidy) return true
  // What was known of the state below such a checkpoint went with the database that was replaced.
  if (reason === 'a checkpoint that needed a copy was released') return clonedUnderCheckpoint
  if (kind === 'truncate') return false
  if (kind === 'drop') {
    // An extension's tables are the template's own objects too.
    const edited = did(ON_THE_FOUNDATION) || tables.some(table => table.kind === 'extension')
    // Running the migration again rewrites the template's event trigger, if only with the same words.
    const rewritten = migrate === 'yes' && detail === 'pg_event_trigger'
    return (edited || rewritten) && reason === "the template's own objects changed"
  }
  if (did(Object.keys(UPHEAVALS))) return true
  if (via === 'open client' && did(['temporary table'])) return true
  const circumstances = {
    ...world,
    extras,
    edited: did(Object.keys(EDITS)) || cycle.end === 'release checkpoint',
    analyzed: did(['analyze', 'analyze everything']),
  }
  return tables.some(table => CANNOT_GO_BACK[reason]?.(table, circumstances))
}

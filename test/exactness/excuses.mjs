import { EDITS, UPHEAVALS } from './generators/actions.mjs'

const ON_THE_DATABASE = ['database setting', 'role setting', 'database grant', 'connection limit']
const ON_THE_FOUNDATION = [
  'drop a table',
  'share a large object',
  'replace a function',
  'add a label',
  'alter a sequence',
  'default grant',
  'edit a large object',
]

/** By the reason given, the tables whose seed rows cannot be written back once a test has edited them. */
const CANNOT_GO_BACK = {
  'seed rows of a large table were edited': ({ seed }) => seed === 'large',
  'the reset failed': ({ rows, constraint }) => rows > 0 && constraint === 'not valid',
  // Rows that changed size no longer fill their pages as they did.
  'seed rows did not go back as they were': ({ rows, columns }) =>
    rows > 100 && columns.some(name => name === 'late' || name === 'dropped'),
}

/** Whether a test gave the product a right to a new clone. A reset that always cloned would be exact too. */
export function mayReplace({ kind }, { via, actions, migrate }, reason, tables, detail) {
  const did = names => actions.some(({ name }) => names.includes(name))
  if (via === 'leaked client' || did(ON_THE_DATABASE)) return true
  if (kind === 'truncate') return false
  if (kind === 'drop') {
    // An extension's tables are the template's own objects too.
    const edited = did(ON_THE_FOUNDATION) || tables.some(table => table.kind === 'extension')
    // Running the migration again rewrites the template's event trigger, if only with the same words.
    const rewritten = migrate === 'yes' && detail === 'pg_event_trigger'
    return (edited || rewritten) && reason === "the template's own objects changed"
  }
  if (did(Object.keys(UPHEAVALS)) || did(['large object'])) return true
  // Seed rows are read from a database that is known to be clean, and a new Supervisor has not met one yet.
  if (via === 'parked' && did(Object.keys(EDITS))) return true
  if (via === 'open client' && did(['temporary table'])) return true
  return did(Object.keys(EDITS)) && tables.some(table => CANNOT_GO_BACK[reason]?.(table))
}

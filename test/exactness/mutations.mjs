// Each breaks one detector or undo step in dist: `edits` are [file, text, replacement].
// `only` and `favour` steer the property test towards the break, to save time; they change none of its checks.
const SUPERUSER = 'restore.* superuser.* on, through'
const CREATEDB = 'restore.* CREATEDB.* on, through'
const NO_GATEWAY = 'restore.* superuser.* on$'
const SCAN = 'restore.* superuser.* off'
const TRUNCATE = 'truncate.* superuser'
const DROP = 'drop.* superuser'

const COUNTERS = 'keeper/reset/detect/counters'
const WATCHER = 'keeper/reset/detect/watcher'
const ROWS = 'keeper/reset/detect/changed-rows'
const LEDGER = 'keeper/pool/ledger'
const ROUTE = 'keeper/gateway/route'
const PATIENCE = 'keeper/gateway/patience'
const REST = 'keeper/gateway/rest'
const CARRIED = 'keeper/gateway/carried-statements'
const REWINDER = 'keeper/reset/rewinder'
const UNDO = 'keeper/reset/undo/undo'
const PLAN = 'keeper/reset/undo/plan'
const SEEDS = 'keeper/reset/undo/seeds'
const TRIGGERS = 'keeper/reset/undo/triggers'
const MARKS = 'keeper/reset/sequence-marks'
const NO_CONFIRMATION = [SEEDS, 'if (wrong)', 'if (false)']
const NO_SIZE_CHECK = [REWINDER, 'if (used.length === 0)\n', 'if (true)\n']
const NO_PLANNER_CHECK = [REWINDER, "target.kind === 'restored' && !isLastResort", 'false']

const mutation = (name, only, favour, ...edits) => ({ name, only, favour, edits })

// biome-ignore format: a table
export const MUTATIONS = [
  mutation('estimates: set back', SUPERUSER, '^insert', [REWINDER, 'if (estimates.size > 0)', 'if (false)'], NO_PLANNER_CHECK),
  mutation("estimates: a test's VACUUM", SUPERUSER, '^vacuum$', [WATCHER, 'maintained > 0', 'false']),
  mutation('estimates: column statistics', SUPERUSER, '^analyze', [REWINDER, 'if (changes.analyzed)', 'if (false)']),
  mutation('continuing sequences: their marks', 'continue', 'val$', [MARKS, 'this.#marks.set(oid, mark)', ';']),
  mutation('continuing sequences: a new lease', 'continue', 'val$', [MARKS, 'this.#marks.clear()', '']),
  mutation('counters: inserts', CREATEDB, '', [COUNTERS, "count('tuples_inserted')", '0']),
  mutation('counters: updates', CREATEDB, '^update', [COUNTERS, "count('tuples_updated')", '0']),
  mutation('counters: deletes', CREATEDB, '^delete', [COUNTERS, "count('tuples_deleted')", '0']),
  mutation('counters: sequences', CREATEDB, 'val$', [COUNTERS, "count('blocks_fetched')", '0']),
  mutation('counters: catalogs', CREATEDB, 'comment|^grant', [WATCHER, '(0, counters_js_1.isWritten)(this.#moved?.get(oid))', 'false']),
  mutation('counters: a statistics reset', SUPERUSER, 'lose', [COUNTERS, 'reading.epoch === this.#epoch', 'this.#epoch !== undefined']),
  mutation('counters: the flush', CREATEDB, '', [COUNTERS, "'pg_catalog.pg_stat_force_next_flush()'", "'NULL'"]),
  mutation('counters: edited seeds', CREATEDB, '^update', [ROWS, 'table.rows && edited > 0', 'false']),
  mutation('storage: a truncated table', SUPERUSER, '^truncate$', [WATCHER, 'target.storedTables.filter(isRewritten)', '[]']),
  mutation('scan: empty tables', SCAN, '', ['keeper/reset/detect/scan', 'WHERE bytes > 0', 'WHERE false']),
  mutation('scan: added rows', SCAN, '^insert by', [ROWS, 'Math.max(fresh, ', 'Math.max(0, ']),
  mutation('scan: edited seeds', SCAN, '^update', [ROWS, 'old !== table.rows', 'false']),
  mutation('scan: sequences', SCAN, '', [ROWS, 'sequences: target.sequences }', 'sequences: [] }']),
  mutation('scan: catalogs', SCAN, 'comment|^grant', [WATCHER, 'this.#readCatalogs(script, template.catalogs)', 'this.#readCatalogs(script, [])']),
  mutation('prints: rows changed in place', SCAN, 'replace a function|disable', ['keeper/reset/detect/catalogs', 'nullif(age(xmin), 2147483647)', 'NULL::int']),
  mutation('digests: rows changed in place', SUPERUSER, 'replace a function|^grant', ['keeper/reset/detect/catalogs', 'sum(hashtextextended(', 'sum(0 * hashtextextended(']),
  mutation('ledger: track_counts off', SCAN, '', [LEDGER, '!inspection.counting', 'false']),
  mutation('ledger: an idle client', 'restore.* CREATEDB.* on$', '', [LEDGER, 'inspection.visitors.length > 0 || isUnseen', 'isUnseen']),
  mutation('ledger: SET track_counts', SUPERUSER, 'uncounted', [LEDGER, "this.#entry.kind === 'scan'", 'false']),
  mutation("ledger: a superuser's own client", NO_GATEWAY, 'uncounted', [LEDGER, '|| isUnseen', '']),
  mutation('ledger: database settings', CREATEDB, 'database|role setting', ['keeper/pool/maintenance', ') AS properties', ') IS NULL AS properties']),
  mutation('undo: delete', SUPERUSER, '', [UNDO, "where ?? 'true'", "'false'"], NO_SIZE_CHECK, NO_CONFIRMATION),
  mutation('undo: spare the seeds', SUPERUSER, '^insert', [UNDO, "where ?? 'true'", "'true'"]),
  mutation('undo: truncate', SUPERUSER, 'thousands', [UNDO, '...this.#truncation(truncated),', '']),
  mutation('undo: rewind sequences', CREATEDB, '', [UNDO, 'setval(oid, value, called)', '1']),
  mutation('undo: cached sequence values', NO_GATEWAY, '^insert$|draw an id', [UNDO, 'hasVisitors ? sequences', 'false ? sequences']),
  mutation('undo: vacuum', SUPERUSER, 'pages', [REWINDER, 'undo.vacuum(vacuumedIn(plan)', 'undo.vacuum([]'], NO_SIZE_CHECK, NO_CONFIRMATION, NO_PLANNER_CHECK),
  mutation('undo: write seeds back', SUPERUSER, '^delete', [SEEDS, '[])`', '[]) LIMIT 0`'], NO_CONFIRMATION, NO_PLANNER_CHECK),
  mutation('undo: seeds in order', SUPERUSER, '^delete', [SEEDS, '[])`', '[]) ORDER BY random()`'], NO_CONFIRMATION),
  // Few tables have such a constraint, so these try many schemas.
  { ...mutation('undo: seeds that a constraint refuses', SUPERUSER, '^delete', [SEEDS, 'refused.add(table.oid)', '']), length: 8 },
  { ...mutation('undo: seeds that a constraint allows', SUPERUSER, '^delete', [SEEDS, "...trials, 'ROLLBACK'", "...trials, `DO 'BEGIN RAISE check_violation; END'`"]), length: 8 },
  mutation('undo: an index that grew', SUPERUSER, 'pages', [REWINDER, '!changes.hasGrownIndex && hasGrownIndex(plan, measured)', 'false']),
  mutation('undo: new horizon', SUPERUSER, '^(insert|update)$', [REWINDER, 'refilled ? horizon : undefined', 'undefined']),
  mutation('undo: pack', SUPERUSER, '^insert', [REWINDER, 'undo.pack(plan.packed)', ''], NO_PLANNER_CHECK),
  // It applies before PostgreSQL 18 only.
  { ...mutation('undo: rewrite', CREATEDB, '^insert', [REWINDER, 'undo.rewrite(plan.rewritten)', ''], NO_PLANNER_CHECK), version: 17 },
  mutation('undo: silence triggers', CREATEDB, '', [TRIGGERS, 'hook.mode !== asleep', 'false'], NO_SIZE_CHECK, NO_CONFIRMATION),
  mutation('undo: wake triggers', CREATEDB, '', [TRIGGERS, 'hook => hook.on', "() => 'SELECT'"]),
  mutation('undo: rewrite referrers', CREATEDB, '^update to', [PLAN, '!replica && target.table(oid)?.rows !== 0', 'false']),
  mutation('undo: added objects', SUPERUSER, '^new (table|objects)', [WATCHER, 'dropAdded && suspects.length > 0', 'false']),
  mutation('session: discard state', CREATEDB, 'session state', ['keeper/gateway/backends', 'RESET ALL;', '']),
  mutation('session: cached plans', CREATEDB, 'look up', ['keeper/gateway/backends', 'DISCARD PLANS;', '']),
  mutation("session: a held client's plans", CREATEDB, 'look up', ['keeper/gateway/session', "'DISCARD PLANS', ", '']),
  mutation('session: custom settings', CREATEDB, 'custom setting', ['keeper/gateway/client-activity', 'opaque || uncounted || settings.length > 0', 'opaque || uncounted']),
  mutation('busy: a write that comes during a reset', SUPERUSER, '^in flight$', [PATIENCE, 'if (isAtRest && traffic.received === received)', 'if (true)']),
  mutation('busy: a write that must first connect', SUPERUSER, '^in flight$', ['keeper/gateway/traffic', 'this.heardFrom(client);', '']),
  mutation('busy: writes before a checkpoint', SUPERUSER, '^(in flight|checkpoint)$', [PATIENCE, 'await this.#waitForRest(new rest_js_1.RestWatch(this.#route, request), session_js_1.PATIENCE_MS);', '']),
  mutation('busy: a chain is followed to its end', SUPERUSER, '^in flight$', [REST, 'this.#owingTurn().size +', '']),
  mutation('busy: a chain in another process', SUPERUSER, '^in flight$', [REST, '+ this.#owingSilence().length', '']),
  mutation('busy: a job that takes over a second', SUPERUSER, '^in flight$', [PATIENCE, 'waitedMs >= ms)', 'waitedMs >= 500) return true; if (false)']),
  mutation('busy: pollers are held', SUPERUSER, '^(poller|delete)$', ['keeper/pool/resets', 'const { findings } = ledger;', 'const { findings } = ledger; for (const one of this.#route.sessions) one.resume();']),
  mutation("busy: a poller's transaction may end", SUPERUSER, '^poller$', [ROUTE, 'isLastTry || session', 'true || session']),
  mutation('driver: other columns after a clone', SUPERUSER, '^driver$', [CARRIED, 'shape !== undefined &&', 'false &&']),
  mutation('driver: the error that it recovers from', SUPERUSER, '^driver$', [CARRIED, 'return RESULT_CHANGED', 'return undefined']),
  mutation('driver: its statements after a clone', SUPERUSER, '^driver$', [CARRIED, 'async carry(statements, backend) {', 'async carry() { return;']),
  mutation('checkpoint: its rows on release', SUPERUSER, '^insert by', ['keeper/reset/layer', 'table !== from.tables[index]', 'false']),
  mutation('checkpoint: its sequences', SUPERUSER, 'val$', ['keeper/reset/target-state', 'this.sequences = to.sequences', '']),
  mutation('checkpoint: its horizon', SUPERUSER, '^(insert( by id| bare)?|copy|look up|checkpoint)$', ['keeper/reset/operations/restore', 'layer, xid)', 'layer)']),
  mutation('checkpoint: after a new clone', SUPERUSER, '^(insert by|comment)', ['keeper/pool/states', 'prepare(sessions, layer)', 'prepare(sessions)']),
  mutation('truncate: a changed schema', TRUNCATE, 'new table', ['keeper/reset/operations/truncate', 'if (schemaChanged) {', 'if (false) {']),
  mutation('truncate: references', TRUNCATE, '', ['keeper/reset/operations/truncate', 'rows.length === 0', 'true']),
  // Few schemas have a materialized view, so this one tries many, for three cycles each.
  { ...mutation('truncate: refresh views', 'truncate', '', ['keeper/reset/operations/truncate', 'views.length === 0', 'true']), length: 3 },
  mutation('truncate: large objects', TRUNCATE, '^large object', ['keeper/reset/undo/large-objects', 'count(lo_unlink(oid))', 'count(oid)']),
  mutation('drop: tables', DROP, '', ['keeper/reset/undo/drop-objects', '...spared.otherTables.map(table => `DROP', '...[].map(table => `DROP']),
  mutation("drop: tests' objects", DROP, 'new objects', ['keeper/reset/undo/drop-objects', '({ isNeeded }) => !isNeeded', '() => false']),
  mutation('drop: rewind sequences', DROP, 'val$', ['keeper/reset/operations/drop', 'NO_CHANGES, sequences }', 'NO_CHANGES }']),
  mutation("drop: edits to the template's objects", DROP, 'add a label', ['keeper/reset/operations/drop', 'if (expected)', 'if (false)']),
]

// Each breaks one detector or undo step in dist: `edits` are [file, text, replacement].
// `only` and `favour` steer the property test towards the break, to save time; they change none of its checks.
const COUNTERS = 'restore.* CREATEDB.* on'
const SUPERUSER = 'restore.* superuser.* on'
const SCAN = 'restore.* superuser.* off'
const TRUNCATE = 'truncate.* superuser'
const DROP = 'drop.* superuser'

const EVIDENCE = 'pool/pooled-database'
const NO_CONFIRMATION = ['reset/seeds', 'if (wrong)', 'if (false)']
const NO_SIZE_CHECK = ['reset/undo', 'return emptied.length === 0', 'return true']

const mutation = (name, only, favour, ...edits) => ({ name, only, favour, edits })

// biome-ignore format: a table
export const MUTATIONS = [
  mutation('counters: inserts', COUNTERS, '', ['reset/counters', 'pg_stat_get_tuples_inserted(oid)', '0']),
  mutation('counters: updates', COUNTERS, '^update', ['reset/counters', 'pg_stat_get_tuples_updated(oid)', '0']),
  mutation('counters: deletes', COUNTERS, '^delete', ['reset/counters', 'pg_stat_get_tuples_deleted(oid)', '0']),
  mutation('counters: sequences', COUNTERS, 'val$', ['reset/counters', 'pg_stat_get_blocks_fetched(oid)', '0']),
  mutation('counters: catalogs', COUNTERS, 'comment|^grant', ['reset/watcher', 'moved.has(oid)', 'false']),
  mutation('counters: a statistics reset', SUPERUSER, 'lose', ['reset/counters', 'reading.epoch !== this.#epoch', 'this.#epoch === undefined']),
  mutation('counters: the flush', COUNTERS, '', ['pool/session', '(0, counters_js_1.flushCounters)(version)', '1']),
  mutation('counters: edited seeds', COUNTERS, '^update', ['reset/watcher', 'table.rows && edited > 0', 'false']),
  mutation('scan: empty tables', SCAN, '', ['reset/scan', 'WHERE bytes > 0', 'WHERE false']),
  mutation('scan: added rows', SCAN, '', ['reset/watcher', 'const added = fresh +', 'const added =']),
  mutation('scan: edited seeds', SCAN, '^update', ['reset/watcher', 'old !== table.rows', 'false']),
  mutation('scan: sequences', SCAN, '', ['reset/watcher', '[...this.#sequences.values()]', '[]']),
  mutation('scan: catalogs', SCAN, 'comment|^grant', ['reset/watcher', 'moved.has(oid)) : this.#catalogs', 'moved.has(oid)) : []']),
  mutation('prints: rows changed in place', SCAN, 'replace a function|disable', ['reset/catalogs', 'nullif(age(xmin), 2147483647)', 'NULL::int']),
  mutation('evidence: track_counts off', SCAN, '', [EVIDENCE, 'counted: census.counting &&', 'counted:']),
  mutation('evidence: an idle client', COUNTERS, '', [EVIDENCE, '&& !lingering', '']),
  mutation('evidence: SET track_counts', SUPERUSER, 'uncounted', [EVIDENCE, '&& !uncounted', '']),
  mutation("evidence: a superuser's own client", SUPERUSER, 'uncounted', [EVIDENCE, '&& !unobserved', '']),
  mutation('evidence: database settings', COUNTERS, 'database|role setting', ['pool/janitor', ') AS properties', ") IS NULL AS properties"]),
  mutation('undo: delete', COUNTERS, '', ['reset/undo', "where ?? 'true'", "'false'"], NO_SIZE_CHECK, NO_CONFIRMATION),
  mutation('undo: spare the seeds', COUNTERS, '', ['reset/undo', "where ?? 'true'", "'true'"]),
  mutation('undo: rewind sequences', COUNTERS, '', ['reset/undo', 'setval(oid, value, called)', '1']),
  mutation('undo: cached sequence values', COUNTERS, '^insert$|draw an id', ['reset/undo', 'lingering ? sequences', 'false ? sequences']),
  mutation('undo: vacuum', COUNTERS, 'pages', ['reset/undo', 'let tables = removals.map(({ table }) => table)', 'let tables = []'], NO_CONFIRMATION),
  mutation('undo: write seeds back', SUPERUSER, '^delete', ['reset/seeds', '[])`', '[]) LIMIT 0`'], NO_CONFIRMATION),
  mutation('undo: seeds in order', SUPERUSER, '^delete', ['reset/seeds', '[])`', '[]) ORDER BY random()`'], NO_CONFIRMATION),
  mutation('undo: new horizon', COUNTERS, '^(insert|update)$', ['reset/restore', 'this.#watcher.horizons.set(oid, xid);\n            await seeds', ';\n await seeds']),
  mutation('undo: pack', SUPERUSER, '^insert', ['reset/restore', 'table => table.packed', '() => false']),
  mutation('undo: silence hooks', COUNTERS, '', ['reset/hooks', 'hook.mode !== asleep', 'false'], NO_SIZE_CHECK, NO_CONFIRMATION),
  mutation('undo: wake hooks', COUNTERS, '', ['reset/hooks', 'hook => hook.on', "() => ''"]),
  mutation('undo: rewrite referrers', COUNTERS, '^update to', ['reset/restore', '!this.site.replica && table.rows !== 0', 'false']),
  mutation('session: discard state', COUNTERS, 'session state', ['pool/session', 'RESET ALL;', '']),
  mutation('session: custom settings', COUNTERS, 'custom setting', ['pool/session', '|| this.#marked', '']),
  mutation('takeover: reset again', COUNTERS, '', ['reset/restore', 'await this.reset(evidence)', 'await this.#watcher.trust(evidence)']),
  mutation('takeover: a visit since', COUNTERS, '', [EVIDENCE, 'this.#strangers - 1 === memo?.sessions', 'memo']),
  mutation('truncate: a changed schema', TRUNCATE, 'new table', ['reset/truncate', 'if (schemaChanged) {', 'if (false) {']),
  mutation('truncate: references', TRUNCATE, '', ['reset/truncate', 'rows.length === 0', 'true']),
  mutation('truncate: refresh views', TRUNCATE, '', ['reset/truncate', 'views.length === 0', 'true']),
  mutation('truncate: large objects', TRUNCATE, '^large object', ['reset/large-objects', 'count(lo_unlink(oid))', 'count(oid)']),
  mutation('drop: tables', DROP, '', ['reset/demolition', '...spared.otherTables.map(table => `DROP', '...[].map(table => `DROP']),
  mutation("drop: tests' objects", DROP, 'new objects', ['reset/demolition', '({ isNeeded }) => !isNeeded', '() => false']),
  mutation('drop: rewind sequences', DROP, 'val$', ['reset/drop', 'undo.remove([], sequences,', 'undo.remove([], [],']),
  mutation("drop: edits to the template's objects", DROP, 'add a label', ['reset/drop', 'if (!expected)', 'if (true)']),
]

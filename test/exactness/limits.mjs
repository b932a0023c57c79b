// What the oracle leaves out of a comparison. Each is an entry of "What is not restored" in docs/resets.md.
// `scanned` says that a reset has had to scan, and so may have overlooked a rolled-back row among the seeds.

/** No reset makes a migration's dead rows again. */
export const startsWithDeadRows = ({ seed }) => ['churned', 'vacuumed', 'emptied'].includes(seed)

/** Rows that changed size no longer fill their pages as they did. */
export const isResized = ({ rows, columns }) =>
  rows > 100 && columns.some(name => name === 'late' || name === 'dropped')

const hasSeveralPages = ({ rows }) => rows > 100

const withoutNewRows = line => line.replace(/,900\d\b/g, '')

/** Whether a seed row follows a new one, other than where the next partition or a child's rows (from 401) begin. */
function hasOverflowed(table, order) {
  const places = order.match(/,900\d,[12]?\d?\d\b/g) ?? []
  return hasSeveralPages(table) && places.length > (table.kind === 'partitioned' ? 1 : 0)
}

/** `lines` has one for each table, and so has `wanted`, which is the twin's. */
export function comparableOrder(lines, wanted, { tables, scanned, writtenUnseen }) {
  return lines.map((line, index) => {
    // Where even a new database puts new rows among the seeds, a table that was written again may choose other gaps.
    if (tables[index] && hasOverflowed(tables[index], wanted[index])) return withoutNewRows(line)
    const table = scanned && tables[index]
    // The overlooked row may have taken a slot that the migration's VACUUM had freed, or have filled the last page.
    const isFuller = writtenUnseen.has(table) && hasSeveralPages(table)
    if (table?.seed === 'vacuumed' || isFuller) return withoutNewRows(line)
    // New rows still follow the seeds, but two connections leave the last page at another row.
    return table && hasSeveralPages(table) ? line.replace(/\b900\d\b/g, 'new') : line
  })
}

/** More new rows than this can fill a page. */
const FEW_ROWS = 30

const keyOf = line => line.slice(0, line.indexOf(': ') + 2)
const rowsIn = (lines, key) =>
  (lines.find(line => line.startsWith(key)) ?? key).slice(key.length).split(' ').filter(Boolean)

/**
 * The keys of the `rows` lines whose tables had rows `before`, and have whole pages more `after`. Which gaps the short
 * ones fell into depends on whether a reset had vacuumed the table, or written it again.
 */
export function filledWithPages(before, after) {
  const keys = after.filter(line => line.startsWith('rows ')).map(keyOf)
  return keys.filter(key => {
    const had = rowsIn(before, key).length
    return had > 0 && rowsIn(after, key).length > had + FEW_ROWS
  })
}

/** `wanted`, with the order of `found` for each of those tables in which both have the same rows. */
export function inOrderFound(wanted, found, keys) {
  const hasSameRows = key => String(rowsIn(found, key).sort()) === String(rowsIn(wanted, key).sort())
  const adopted = keys.filter(hasSameRows)
  return wanted.map(line =>
    adopted.includes(keyOf(line)) ? keyOf(line) + rowsIn(found, keyOf(line)).join(' ') : line,
  )
}

export function comparableQueries(lines, { tables, scanned, analyzed }) {
  const isUncertain = (line, table) => {
    // Dead rows change the order of ties in an index.
    if (startsWithDeadRows(table) && line.startsWith(`SELECT id FROM ${table.sql} `)) return true
    // After the migration's ANALYZE, nothing shows whether an index was built before its rows or over them.
    if (analyzed && table.rows > 0 && line.includes(`${table.sql} ORDER BY point`)) return true
    if (!scanned || table.rows === 0) return false
    // In a table of several pages they can make the probe's rows start another, which the planner counts.
    return line.includes(hasSeveralPages(table) ? `${table.sql} ` : `${table.sql} ORDER BY point`)
  }
  return lines.filter(line => !tables.some(table => isUncertain(line, table)))
}

/**
 * What a test's VACUUM or ANALYZE measures depends on dead rows, on which pages are marked as visible, and on
 * whether rows store the default of a column that was added after them. After a checkpoint that may hold such a
 * measurement, the twin vouches only for the count of rows. The rest must be what the checkpoint itself had.
 */
export function comparableMeasurements(lines) {
  return lines
    .filter(
      line => !/^estimate .*(_pkey|_key|_idx|_excl|made_index)"?: |^statistics .*\.late\.[tf]: /.test(line),
    )
    .map(line => line.replace(/^(estimate .*: )\(-?\d+,(.*),\d+,/, '$1($2,'))
}

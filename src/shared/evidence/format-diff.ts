import type { TableChanges } from './compare-rows.js'
import type { SchemaChanges } from './compare-schemas.js'
import type { Comparison, Diff } from './diff-kept.js'
import { escapeControls } from './escape.js'
import type { Row } from './table-reader.js'
import type { Sides } from './with-sides.js'

const LONGEST_VALUE = 120
/** How much to show before the first difference between two long values. */
const LEAD_IN = 20
const MOST_OBJECTS = 30

export function formatDiff(diff: Diff): string {
  const heading =
    diff.test === null ? diff.name : `${diff.name}, ${diff.leased ? 'held by' : 'kept for'} "${diff.test}"`
  const body =
    'problem' in diff
      ? [
          `It cannot be compared. ${diff.problem}`,
          `To read it, run: npx pgtest-supervisor query ${diff.name} "SELECT ..."`,
        ]
      : comparisonLines(diff)
  return [heading, ...indented(body)].map(escapeControls).join('\n')
}

function comparisonLines({ templateRebuilt, schema, tables }: Comparison): string[] {
  return [
    ...(templateRebuilt
      ? ['Its template has been built again since, so seeded times and random values may differ.']
      : []),
    ...schemaLines(schema),
    ...(tables.length === 0 ? ["Its rows are the same as its template's."] : tables.flatMap(tableLines)),
  ]
}

function schemaLines({ differs, added, changed, removed }: SchemaChanges): string[] {
  if (!differs) return ["Its schema is the same as its template's."]
  const lines = [
    ...added.map(name => `+ ${name}`),
    ...changed.map(name => `~ ${name}`),
    ...removed.map(name => `- ${name}`),
  ]
  const shown = [...lines.slice(0, MOST_OBJECTS), ...leftOut(lines.length - MOST_OBJECTS, 'object')]
  return ["Its schema differs from its template's:", ...indented(shown)]
}

function tableLines({ table, added, changed, removed, skipped, key, rows }: TableChanges): string[] {
  if (skipped) return [`${table}: not compared, because ${skipped}`]
  const counts = Object.entries({ added, changed, removed }).filter(([, count]) => count > 0)
  const heading = `${table}: ${counts.map(([kind, count]) => `${count} ${kind}`).join(', ')}`
  const lines = [
    ...rows.map(row => rowLine(row, key)),
    ...leftOut(added + changed + removed - rows.length, 'row'),
  ]
  return [heading, ...indented(lines)]
}

function rowLine({ before, after }: Partial<Sides<Row>>, key: readonly string[]): string {
  const assignments = (row: Row, columns = Object.keys(row)): string =>
    columns.map(column => `${column}=${formatValue(row[column])}`).join(', ')
  if (!before || !after) return `${after ? '+' : '-'} ${assignments(after ?? before ?? {})}`
  const changes = Object.keys(after)
    .filter(column => column in before && before[column] !== after[column])
    .map(column => `${column} ${formatChange(before[column], after[column])}`)
  return `~ ${assignments(after, [...key])}: ${changes.join(', ')}`
}

/** Two long values are shown from just before they part, or both might be cut to the same text. */
function formatChange(old: Row[string] | undefined, current: Row[string] | undefined): string {
  let same = 0
  while (old && current && old[same] === current[same]) same++
  const start = same > LONGEST_VALUE - LEAD_IN ? same - LEAD_IN : 0
  return `${formatValue(old, start)} -> ${formatValue(current, start)}`
}

function formatValue(value: Row[string] | undefined, start = 0): string {
  if (value === null || value === undefined) return 'NULL'
  const part = value.slice(start, start + LONGEST_VALUE)
  const quoted = /^(-?\d+(\.\d+)?|true|false)$/.test(part) ? part : `'${part.replaceAll("'", "''")}'`
  if (part === value) return quoted
  const [head, tail] = [start > 0, start + part.length < value.length].map(isCut => (isCut ? '...' : ''))
  return `${head}${quoted}${tail} (cut from ${value.length} characters)`
}

function leftOut(count: number, noun: string): string[] {
  return count > 0 ? [`... and ${count} more ${noun}${count === 1 ? '' : 's'}, not shown`] : []
}

function indented(lines: readonly string[]): string[] {
  return lines.map(line => `  ${line}`)
}

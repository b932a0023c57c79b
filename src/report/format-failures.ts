import { LOST_OBJECT_REMEDY } from '../pool/advice.js'
import { oneLine } from '../support/one-line.js'
import type { Report } from './report.js'

const MOST_TABLES_SHOWN = 6

const LOST_ROWS =
  "If these tests need the rows of earlier ones, give this file retain: 'all', or insert the rows in beforeAll."
const REPEATED_IDS =
  "If the application remembers ids, as a cache does, give the Supervisor reset: restore({ sequences: 'continue' })."

/** One paragraph for each file that has failed tests, with what resets may have had to do with them. */
export function formatFailures(failures: Report['failures']): string[] {
  return [...new Set(failures.map(({ file }) => file))].map(file => {
    const own = failures.filter(failure => failure.file === file)
    const lines = own.flatMap(({ test = '(no name)', lostObjects, lostRows, repeatedIds }) => [
      `  ${oneLine(test)}`,
      ...lostObjects.map(cause => `    ${oneLine(cause)}`),
      ...lostRows
        .slice(0, MOST_TABLES_SHOWN)
        .map(
          ({ table, by }) =>
            `    ${oneLine(`read ${table}, whose rows were undone after: "${by.join('", "')}"`)}`,
        ),
      ...(lostRows.length > MOST_TABLES_SHOWN
        ? [`    and ${lostRows.length - MOST_TABLES_SHOWN} more such tables`]
        : []),
      ...(repeatedIds.length > 0
        ? [`    ${oneLine(`got ids that earlier tests had had, in ${repeatedIds.join(', ')}`)}`]
        : []),
    ])
    const remedies = [
      ...(own.some(({ lostObjects }) => lostObjects.length > 0) ? [LOST_OBJECT_REMEDY] : []),
      ...(own.some(({ lostRows }) => lostRows.length > 0) ? [LOST_ROWS] : []),
      ...(own.some(({ repeatedIds }) => repeatedIds.length > 0) ? [REPEATED_IDS] : []),
    ]
    const ending =
      remedies.length > 0 ? remedies : ['Nothing that came through the gateway points to a reset.']
    return [
      `Failed in ${oneLine(file ?? 'an unknown file')}:`,
      ...lines,
      ...ending.map(line => `  ${line}`),
    ].join('\n')
  })
}

// The part of the report that starts from each failed test, and gives what is known about it, the surest first.
import { LOST_OBJECT_REMEDY } from '../link/lost-objects.js'
import { oneLine } from '../support/one-line.js'
import type { Report } from './report.js'

type FailedTest = Report['failures'][number]

const MOST_TABLES_SHOWN = 6

const REPEATED_IDS =
  "If the application remembers ids, as a cache does, give the Supervisor reset: restore({ sequences: 'continue' })."
const NO_SIGN = 'No reset took away anything that these tests are known to have used.'

/** The count, and one paragraph for each file that has failed tests or missed a dropped object. */
export function formatFailures({ failures, failed = failures.length, missed }: Report): string[] {
  const files = new Set([...failures, ...missed].map(({ file }) => file))
  const paragraphs = [...files].map(file =>
    formatFile(
      file,
      failures.filter(failure => failure.file === file),
      missed.flatMap(miss => (miss.file === file ? miss.cause : [])),
    ),
  )
  if (failed === 0) return paragraphs
  const listed = failed > failures.length ? ` Only the first ${failures.length} are listed.` : ''
  return [`${failed} ${failed === 1 ? 'test' : 'tests'} failed.${listed}`, ...paragraphs]
}

function formatFile(
  file: string | undefined,
  tests: readonly FailedTest[],
  misses: readonly string[],
): string {
  const unblamed = misses.filter(cause => !tests.some(({ lostObjects }) => lostObjects.includes(cause)))
  const suspect = likeliestSuspect(tests)
  const remedies = [
    ...new Set(tests.flatMap(({ refusal }) => refusal?.remedy.split('\n') ?? [])),
    ...(misses.length > 0 || tests.some(({ lostObjects }) => lostObjects.length > 0)
      ? [LOST_OBJECT_REMEDY]
      : []),
    ...(suspect === 'lostRows' ? [remedyForLostRows(tests[0]?.retain)] : []),
    ...(suspect === 'repeatedIds' ? [REPEATED_IDS] : []),
  ]
  const lines = [
    ...tests.flatMap(test => [oneLine(test.test ?? '(no name)'), ...factsOf(test, suspect).map(indent)]),
    ...(unblamed.length > 0 ? ['(a hook, or background work)', ...unblamed.map(indent)] : []),
    ...(remedies.length > 0 ? remedies : [NO_SIGN]),
  ]
  return [`Failed in ${oneLine(file ?? 'an unknown file')}:`, ...lines.map(indent)].join('\n')
}

/**
 * The one suspicion to follow up in a file. Nearly every test that inserts a row gets an id that an earlier test had,
 * so that is suspected only if no failed test of the file may have missed rows.
 */
function likeliestSuspect(tests: readonly FailedTest[]): 'lostRows' | 'repeatedIds' | undefined {
  return (['lostRows', 'repeatedIds'] as const).find(kind => tests.some(test => test[kind].length > 0))
}

function factsOf(test: FailedTest, suspect: ReturnType<typeof likeliestSuspect>): string[] {
  const { refusal, lastError, lostObjects, lostRows, repeatedIds } = test
  const isRepeated = lastError && lostObjects.some(cause => cause.startsWith(lastError.message))
  const moreTables = lostRows.length - MOST_TABLES_SHOWN
  return [
    ...(refusal ? [`was refused ${refusal.connection}`] : []),
    ...(lastError && !isRepeated
      ? [`the server's last error: ${lastError.message}`, indent(`in: ${lastError.statement}`)]
      : []),
    ...lostObjects,
    ...lostRows
      .slice(0, MOST_TABLES_SHOWN)
      .map(({ table, by }) => oneLine(`read ${table}, whose rows were undone after: "${by.join('", "')}"`)),
    ...(moreTables > 0 ? [`and ${moreTables} more such tables`] : []),
    ...(suspect === 'repeatedIds' && repeatedIds.length > 0
      ? [oneLine(`got ids that earlier tests had had, in ${repeatedIds.join(', ')}`)]
      : []),
  ]
}

function remedyForLostRows(retain: FailedTest['retain']): string {
  const need = 'If these tests need the rows of earlier ones,'
  if (retain === 'own lease') return `${need} let each insert its own, or put the rows in a migration.`
  if (retain !== 'nothing') return `${need} give this file retain: 'all', or insert the rows in beforeAll.`
  return `${need} give this file retain: 'all'. If a beforeAll hook inserts the rows, set retain: 'beforeAll'.`
}

function indent(line: string): string {
  return `  ${line}`
}

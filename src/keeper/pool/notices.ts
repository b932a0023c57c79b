// What a lease tells the user about a reset: of an application that was at work during it, or of what it dropped.
import type { Outcome, TestId } from '../../shared/link/lease-types.js'
import { oneLine } from '../../shared/support/one-line.js'
import type { Inspection } from './ledger.js'

export function lateWriteNotice(test: TestId, statement: string): string {
  return (
    `${nameOf(test)} ended before one of its writes did:\n    ${oneLine(statement)}\n` +
    '  The reset waited for it, and undid it. A write that starts only later, as from a timer, would reach the next\n' +
    '  test, so await such work before the test ends. This is said once in a run.'
  )
}

export function stillBusyNotice(
  test: TestId,
  { isWriting, statement }: Extract<Outcome, { kind: 'busy' }>,
): string {
  const [what, consequence] = isWriting
    ? ['was still writing', 'Rows that it writes from then on reach the next test.']
    : [
        'was still running queries, with no pause,',
        'Beside such work, a reset cannot tell when other work has ended, so a write that a test did not await can reach the next test.',
      ]
  return (
    `the application ${what} when the reset after ${nameOf(test)} ended:\n    ${oneLine(statement ?? '(a login)')}\n` +
    `  ${consequence}\n` +
    '  Await that work, or stop it before the test ends. A loop that only reads needs just a timer between its queries.\n' +
    "  This is said once in a run. The run's report lists each such test."
  )
}

function nameOf({ test, file }: TestId): string {
  return [test ? `the test "${test}"` : 'a test', file && `in ${file}`].filter(Boolean).join(' ')
}

export function backgroundWorkNotice(): string {
  return (
    'the application was running queries during a reset, over connections that we cannot pause. That slows resets\n' +
    '  down, and can end those connections. Turn the gateway on, with the option gateway: true or PGTEST_GATEWAY=on.'
  )
}

/** About a client that is streaming the database's changes, if there is one. */
export function subscriberNotice({ visitors, hasLeftovers }: Inspection): string | undefined {
  const subscriber = hasLeftovers ? visitors.find(({ isReplication }) => isReplication) : undefined
  if (!subscriber) return undefined
  return (
    `A subscriber to the database's changes is connected ("${oneLine(subscriber.application)}", backend ${subscriber.pid}). ` +
    "It would be sent a reset's own writes, so it cannot outlast a reset. Subscribe in the test or in beforeEach, " +
    "and unsubscribe after it, or give this file retain: 'all'."
  )
}

export function lostSequencesNotice(cause: string): string {
  return `a database had to be cloned again, and its sequences could not be read, so ids may repeat: ${cause}`
}

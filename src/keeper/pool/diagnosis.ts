// Explains a test's failure from what the gateway saw, for the report and for a note beside the test.
//
// An error that names a dropped object does not always fail a test. The test may have expected it, or a library may
// answer it by creating the object again. It may also strike a poller or a hook, of whose failure no runner tells us.
// So each such error is remembered as a miss. A miss is told when its test fails. It is also told at the next reset if
// it was unexpected, and the object has not come back: it came outside any test, or from a statement that had worked.

import type { Circumstances, ClientStatement, Failure, TestId } from '../../shared/link/lease-types.js'
import { type DroppedObject, findLost, lostObjectNotice } from '../../shared/link/lost-objects.js'
import { oneLine } from '../../shared/support/one-line.js'
import type { Findings } from '../reset/context.js'
import type { Database } from './database.js'
import { History } from './history.js'
import type { Holder, LeaseRequest } from './types.js'

const MISSING_TABLE = '42P01'
/** A syntax error, and a table, column or function that does not exist. No rows would have prevented those. */
const NOT_ABOUT_ROWS = ['42601', MISSING_TABLE, '42703', '42883']
/** It only follows from an earlier error in the same transaction. */
const TRANSACTION_ABORTED = '25P02'

interface Miss {
  readonly cause: string
  readonly isUnexpected: boolean
  /** Whether it came during the test that is running now. */
  isCurrent: boolean
  isTold?: boolean
}

export class Diagnosis {
  readonly #database: Database
  readonly #history: History
  /** By the object's name. */
  readonly #misses = new Map<string, Miss>()
  /** What resets have dropped since the test process was last told. */
  #dropped: DroppedObject[] = []
  #lastError?: ClientStatement
  /** It stays undefined unless a runner says when each test starts. */
  #isInTest?: boolean

  constructor(database: Database) {
    this.#database = database
    this.#history = History.of(database.holder)
    database.ledger.takeErrors()
  }

  startTest(): void {
    this.#readErrors()
    for (const miss of this.#misses.values()) miss.isCurrent = false
    this.#lastError = undefined
    this.#isInTest = true
  }

  /** Notes what a reset has taken away. `statements` are those since the reset before it. */
  noteUndone(
    test: TestId,
    findings: Pick<Findings, 'tables' | 'objects'>,
    statements: readonly ClientStatement[],
  ): void {
    this.#readErrors()
    this.#history.add(test, findings, statements)
    for (const object of findings.objects) {
      this.#misses.delete(object.name)
      this.#dropped.push({ ...object, madeBy: test })
    }
  }

  /** Call after a reset within the lease. Returns the objects that it dropped. */
  afterReset({ from, test }: LeaseRequest): DroppedObject[] {
    this.tellOfMisses(from, test)
    this.#isInTest &&= false
    return this.#dropped.splice(0)
  }

  tellOfMisses(holder: Holder, { file }: TestId): void {
    this.#readErrors()
    for (const [name, miss] of this.#misses) {
      // A hook may have created it again, and a checkpoint then holds it.
      if (this.#database.states.schema.tables.some(table => table.name === name)) this.#misses.delete(name)
      else if (miss.isUnexpected && !miss.isTold) {
        miss.isTold = true
        holder.record({ kind: 'missed', file, cause: miss.cause })
        holder.sayOnce(lostObjectNotice({}, miss.cause), `a lost object: ${name}`)
      }
    }
  }

  /** Records the failure in the report. Returns the notes to print beside the test, which are only the certain causes. */
  explain({ from, test }: LeaseRequest, circumstances: Circumstances): string[] {
    const { ledger, states } = this.#database
    this.#readErrors()
    const misses = [...this.#misses.values()].filter(miss => miss.isCurrent || miss.isUnexpected)
    const lostObjects = misses.map(({ cause }) => cause)
    const untold = misses.filter(({ isTold }) => !isTold)
    for (const miss of misses) miss.isTold = true

    const { error, code = '', text = '' } = this.#lastError ?? {}
    const isExplained =
      circumstances.refusal !== undefined ||
      misses.some(({ isCurrent }) => isCurrent) ||
      NOT_ABOUT_ROWS.includes(code)
    const suspects = this.#history.suspectsFor(test, isExplained ? [] : ledger.statements, states.schema)
    const failure: Failure = {
      ...circumstances,
      lastError: error === undefined ? undefined : { message: oneLine(error), statement: oneLine(text) },
      lostObjects,
      lostRows: suspects.lostRows,
      repeatedIds: states.marks ? [] : suspects.repeatedIds,
    }
    from.record({ kind: 'failed', test, failure })
    return untold.map(({ cause }) => lostObjectNotice(test, cause))
  }

  #readErrors(): void {
    for (const statement of this.#database.ledger.takeErrors()) {
      if (statement.code !== TRANSACTION_ABORTED) this.#lastError = statement
      const lost = findLost(statement.error ?? '', this.#history.dropped)
      if (!lost) continue
      const { object, cause } = lost
      const hadWorked = object.statements.some(({ text, error }) => !error && text === statement.text)
      const earlier = this.#misses.get(object.name)
      const isUnexpected = statement.code === MISSING_TABLE && (this.#isInTest === false || hadWorked)
      // A poller repeats its error, and one note is enough.
      if (earlier?.isUnexpected) earlier.isCurrent = true
      else this.#misses.set(object.name, { cause, isUnexpected, isCurrent: true })
    }
  }
}

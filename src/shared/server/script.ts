import type { Connection } from './connection.js'
import type { Statement } from './pipeline.js'

/** Collects statements from several places, so that they reach the server in one round trip. */
export class Script {
  readonly #steps: { statement: Statement; receive?: (rows: never[]) => void }[] = []

  /** `receive` is given the statement's rows once the whole script has succeeded. */
  add<Row>(statement: Statement | string, receive?: (rows: Row[]) => void): void {
    const given = typeof statement === 'string' ? { text: statement } : statement
    this.#steps.push({ statement: { ...given, isSilent: !receive }, receive })
  }

  /** For a query that always gives one row. */
  addOne<Row>(statement: Statement | string, receive: (row: Row) => void): void {
    this.add<Row>(statement, ([row]) => receive(row as Row))
  }

  addTransaction(statements: readonly (Statement | string)[]): void {
    if (statements.length === 0) return
    for (const statement of ['BEGIN', ...statements, 'COMMIT']) this.add(statement)
  }

  /** Runs what has been added, and is then empty again. */
  async run(connection: Connection): Promise<void> {
    const steps = this.#steps.splice(0)
    if (steps.length === 0) return
    const results = await connection.batch(steps.map(({ statement }) => statement))
    for (const [index, { receive }] of steps.entries()) receive?.(results[index] as never[])
  }
}

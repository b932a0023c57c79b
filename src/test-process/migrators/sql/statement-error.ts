import type { DatabaseError } from 'pg'
import { messageOf, PgtestError } from '../../../errors.js'
import type { Statement } from '../../../shared/sql/split-statements.js'
import { libraryToPreload } from '../advice/extension-advice.js'

/** A statement that PostgreSQL refused. It becomes a PgtestError once we have looked for advice. */
export class StatementFailure extends Error {
  readonly file: string
  readonly statement: Statement
  readonly report: Partial<DatabaseError>

  constructor(file: string, statement: Statement, error: unknown) {
    super(messageOf(error))
    this.file = file
    this.statement = statement
    this.report = error as Partial<DatabaseError>
  }
}

/** PostgreSQL's error, placed at the line of the file that caused it. */
export function statementError(failure: StatementFailure, advice: readonly string[]): PgtestError {
  const { file, statement, report, message } = failure
  const lines = [`Migration failed at ${file}:${lineOf(statement, report)}: ${message}`]
  if (report.detail) lines.push(`Detail: ${report.detail}`)
  // Such a hint says to edit the server's files, and our own advice on the setting follows.
  if (report.hint && !libraryToPreload(message)) lines.push(`Hint: ${report.hint}`)
  if (report.where) lines.push(`Context: ${report.where}`)
  return new PgtestError('MIGRATION_FAILED', [...lines, ...advice].join('\n'), report)
}

function lineOf({ text, line, copy }: Statement, { position, where }: Partial<DatabaseError>): number {
  const row = /^COPY .*?, line (\d+)/m.exec(where ?? '')?.[1]
  if (copy && row) return copy.line + Number(row) - 1

  // The position is counted from 1, in code points. At the end of input it points past trailing blank lines.
  let before = Number(position ?? 1) - 1
  let newlines = 0
  for (const character of text.trimEnd()) {
    if (before-- <= 0) break
    if (character === '\n') newlines++
  }
  return line + newlines
}

import type { DatabaseError } from 'pg'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Statement } from '../../sql/split-statements.js'

const INSUFFICIENT_PRIVILEGE = '42501'
// Text pasted from a web page or a word processor, which PostgreSQL reads as part of a name.
const INVISIBLE = /(?![ \t\r\n])[\p{Z}\p{Cf}\p{Cc}]/u

/** PostgreSQL's error, placed at the line of the file that caused it. */
export function statementError(file: string, statement: Statement, error: unknown): PgtestError {
  const report = error as Partial<DatabaseError>
  const lines = [`Migration failed at ${file}:${lineOf(statement, report)}: ${messageOf(error)}`]
  if (report.detail) lines.push(`Detail: ${report.detail}`)
  if (report.hint) lines.push(`Hint: ${report.hint}`)
  if (report.where) lines.push(`Context: ${report.where}`)
  if (codeOf(error) === INSUFFICIENT_PRIVILEGE && statement.head.startsWith('create extension ')) {
    lines.push('With the role option, install the extension in an earlier migrator, through target.adminUrl.')
  }
  const invisible = INVISIBLE.exec(messageOf(error))?.[0].codePointAt(0)
  if (invisible) {
    const code = invisible.toString(16).toUpperCase().padStart(4, '0')
    lines.push(`That text holds the invisible character U+${code}. Remove it, or type a plain space there.`)
  }
  return new PgtestError('MIGRATION_FAILED', lines.join('\n'), error)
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

import { stripVTControlCharacters } from 'node:util'

const MOST_KEPT = 20
const LONGEST_LINE = 300

/** How psql, and the drivers of JavaScript, Go, Python, Ruby and Java, introduce an error from the server. */
const FROM_A_DRIVER =
  /\bERROR: {2}\S|\(SQLSTATE \w{5}\)|\bpq: |\b(PostgresError|QueryFailedError|PSQLException): |\bPG::\w+: |\bpsycopg2?\.errors\./
/** PostgreSQL's commonest complaints, for a tool that prints the message alone. */
const FROM_THE_SERVER =
  /\b(relation|column|type|schema|role|extension|constraint|function) ("[^"]+"|\S+\(.*\)) (.* )?(does not exist|already exists|is not available)|syntax error at |violates [\w -]+ constraint|permission denied (for|to) /
const ONLY_A_NOTICE = /\b(NOTICE|WARNING)\b|, skipping/
/** Node prints an error of pg as `error: message`, and its fields some lines further down. */
const PG_MESSAGE = /(^|\s)error: /
const PG_SEVERITY = /^\s*severity: 'ERROR'/

/** The first few lines of a tool's output that report an SQL error. Its other errors and notices do not count. */
export function sqlErrorsIn(output: Iterable<string>): string[] {
  const errors = new Set<string>()
  let pgMessage: string | undefined
  for (const printed of output) {
    const line = stripVTControlCharacters(printed).trim()
    const start = line.slice(0, LONGEST_LINE)
    if (PG_MESSAGE.test(start)) pgMessage = line
    if (PG_SEVERITY.test(start) && pgMessage) errors.add(pgMessage)
    if (FROM_A_DRIVER.test(start) || (FROM_THE_SERVER.test(start) && !ONLY_A_NOTICE.test(line)))
      errors.add(line)
    if (errors.size >= MOST_KEPT) break
  }
  return [...errors]
}

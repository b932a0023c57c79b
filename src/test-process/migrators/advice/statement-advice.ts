import type { Step } from '../layouts/plan-migrations.js'
import type { StatementFailure } from '../sql/statement-error.js'
import { adviceOnMissingObject, type SchemaFinder } from './missing-object-advice.js'
import { stringLiteral } from './spell.js'

const SYNTAX_ERROR = '42601'
const INSUFFICIENT_PRIVILEGE = '42501'
/** Text pasted from a web page or a word processor, which PostgreSQL reads as part of a name. */
const INVISIBLE = /(?![ \t\r\n])[\p{Z}\p{Cf}\p{Cc}]/u
/** Flyway's and the shell's, Go's and Jinja's, Ant's, and psql's, which is not a `::` cast or an array's slice. */
const PLACEHOLDER = /\$\{[^{}\n]+\}|\{\{[^{}\n]+\}\}|@\w+@|%\w+%|(?<![:[\d]):(?:[A-Za-z_]\w*|'\w+'|"\w+")/g
const LONGEST_STATEMENT_SHOWN = 200

/** The options of `sqlMigrations` that would mend a failed statement, as lines to add to its error. */
export async function adviceOnStatement(
  failure: StatementFailure,
  steps: readonly Step[],
  schemasHolding: SchemaFinder,
): Promise<string[]> {
  const advice =
    onInvisibleCharacter(failure) ??
    onPlaceholder(failure) ??
    onExtension(failure) ??
    onSetting(failure) ??
    (await adviceOnMissingObject(failure, steps, schemasHolding))
  return [advice ?? []].flat()
}

function onInvisibleCharacter({ message }: StatementFailure): string | undefined {
  const code = INVISIBLE.exec(message)?.[0].codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')
  return code && `That text holds the invisible character U+${code}. Remove it, or type a plain space there.`
}

/** A placeholder is to blame if a syntax error points at it, or if the message quotes it as a name or value. */
function onPlaceholder({ statement, report, message }: StatementFailure): string | undefined {
  // In a function's body or a DO block, the position may count from the start of an inner query.
  const text = report.internalQuery ?? statement.text
  const at = indexOfPosition(text, Number(report.internalPosition ?? report.position))
  const culprit = [...text.matchAll(PLACEHOLDER)].find(({ 0: found, index = 0 }) =>
    report.code === SYNTAX_ERROR ? index <= at && at < index + found.length : message.includes(found),
  )?.[0]
  return (
    culprit &&
    `${culprit} looks like a placeholder. Give its value in the second argument of sqlMigrations: ` +
      `{ replace: { ${stringLiteral(culprit)}: 'value' } }`
  )
}

/** PostgreSQL counts positions from 1, in code points. */
function indexOfPosition(text: string, position: number): number {
  let index = 0
  for (let count = 1; count < position; count++) index += (text.codePointAt(index) ?? 0) > 0xffff ? 2 : 1
  return Number.isNaN(position) ? -1 : index
}

function onExtension(failure: StatementFailure): string | undefined {
  const { statement, report, message } = failure
  if (!/^(create|alter|comment on) extension /.test(statement.head)) return undefined
  if (report.code === INSUFFICIENT_PRIVILEGE) {
    return 'With the role option, install the extension in an earlier migrator, through target.adminUrl.'
  }
  const isAbsent =
    /^extension .* (is not available|does not exist)|extension control file|cron|can only create/
  return isAbsent.test(message) ? howToSkip(failure, 'If the tests can do without the extension') : undefined
}

function onSetting(failure: StatementFailure): string | undefined {
  const [, name] = /^unrecognized configuration parameter "(.+)"/.exec(failure.message) ?? []
  if (name === undefined) return undefined
  if (!name.includes('.')) return howToSkip(failure, 'If it was written for another version of PostgreSQL')
  return `Give its value in the second argument of sqlMigrations: { settings: { ${stringLiteral(name)}: 'value' } }`
}

function howToSkip({ statement }: StatementFailure, condition: string): string | undefined {
  const text = statement.text.replace(/\s*;?\s*$/, '')
  if (text.length > LONGEST_STATEMENT_SHOWN) return undefined
  return (
    `${condition}, skip this statement in the second argument of sqlMigrations: ` +
    `{ replace: { ${stringLiteral(text)}: '' } }`
  )
}

import type { ScriptCursor } from './script-cursor.js'

/** These change only what psql prints or permits, or ask for what happens anyway. */
const HARMLESS =
  /^\\((restrict|unrestrict|echo|timing|pset|unset)|set\s+(ON_ERROR_STOP|QUIET|ECHO|VERBOSITY))(\s[^\\`]*)?$/

/** Lets a backslash command pass if doing nothing honours it, and otherwise refuses it by name. */
export function checkPsqlCommand(cursor: ScriptCursor, command: string, betweenStatements: boolean): void {
  if (betweenStatements && HARMLESS.test(command)) return
  // Only the name is shown, since the arguments of \connect may hold a password.
  const name = /^\\(\w{1,30}|\S?)/.exec(command)?.[0]
  cursor.refuse(cursor.line, `the psql command ${name} is not supported here. ${remedyFor(name)}`)
}

function remedyFor(name = ''): string {
  const otherwise = 'Or run psql itself, with commandMigrator().'
  if (/^\\(c|connect)$/.test(name)) {
    return 'Migrations run in the database that they are given: remove it, or dump without --create.'
  }
  if (/^\\(ir?|include|include_relative)$/.test(name)) {
    return `List the files in its place: sqlMigrations(['first.sql', 'second.sql']). ${otherwise}`
  }
  const example = name === '\\set' ? "'\\\\set ': '-- ', ':name': 'value'" : `'\\${name}': '-- '`
  return `Make it a comment, or SQL, in the second argument of sqlMigrations: { replace: { ${example} } }. ${otherwise}`
}

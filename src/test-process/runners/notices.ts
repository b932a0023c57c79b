// The warnings that the set-up of a global client can print.
import { encode } from '../../shared/config/address.js'

const BANNER = '!'.repeat(100)

export const HOOK_ROWS_NOTICE: string =
  'rows that were written before a test, as a beforeAll hook does, are thrown away when that one test ends.\n' +
  "  To share them with the other tests of their block, pass the option { retain: 'beforeAll' }.\n" +
  "  To keep this behaviour without the warning, pass { retain: 'nothing' }."

/** As `HOOK_ROWS_NOTICE`, for `globalDatabase`, which has no `retain`. */
export const HOOK_ROWS_RESET_NOTICE: string =
  'rows that were written before a test, as a beforeAll hook does, were thrown away by db.reset().\n' +
  '  To share them with the other tests of their block, import db from the set-up file, end that hook with\n' +
  '    sharedRows = await db.checkpoint()\n' +
  '  and add beside it: afterAll(() => sharedRows?.release())'

/** `user` is the kind of part that first used the fixture, such as a test. */
export function fixtureRowsNotice(name: string, user: string, remedy: string): string {
  return (
    `the fixture "${name}" wrote rows, which are thrown away when the ${user} that first used it ends, though the fixture lives on.\n` +
    `  To keep them, ${remedy}`
  )
}

/** It stands between rows of exclamation marks, because data may already have been harmed. */
export function otherDatabaseNotice(finding: string, details: readonly string[]): string {
  const lines = [
    finding,
    'What the tests write there stays there.',
    ...details,
    "To make such a connection fail before it can write, pass { otherDatabases: 'refuse' }.",
  ]
  return `WARNING\n${BANNER}\n  ${lines.join('\n  ')}\n${BANNER}`
}

export function boundRoleNotice(role: string, table: string, user: string): string {
  const login = `//${encode(role)}:PASSWORD@`
  return (
    `WARNING: DATABASE_URL logged in as "${role}", whom row-level security binds on ${table}. The tests log in as\n` +
    `  "${user}", whom it does not, so they see every row. To keep the login, add this to the options of the set-up's call,\n` +
    '  with the password that the migrations give the role:\n' +
    `    env: db => ({ ...db.env, DIRECT_URL: db.url, DATABASE_URL: db.url.replace(/\\/\\/[^@]*@/, '${login}') })`
  )
}

export function setTwiceNotice(name: string): string {
  return (
    `${name} has been set for two leased databases, and now names only the second.\n` +
    '  For a second database, give it its own variable with the env option: { env: db => ({ REPORTS_URL: db.url }) }\n' +
    "  If you meant one database, make the Supervisor in a module that the set-up file imports. Under Vitest's " +
    'isolate: false, the set-up file itself runs again for each test file.'
  )
}

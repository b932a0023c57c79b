// What the user is told about a connection to another database: where it was made, why, and what to do.
import { readFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { PgtestError } from '../../errors.js'
import { projectDirectory } from '../../shared/config/project.js'
import { urlsIn } from '../../shared/config/redirect/database-url.js'
import { type Definition, readDefinitions } from '../../shared/config/redirect/definitions.js'
import { isOurName } from '../../shared/server/names.js'
import { readJson } from '../../shared/support/files.js'
import { describeLine, ownLinesOf, type SourceLine } from '../../shared/support/stack.js'
import type { Attempt, OtherDatabase, Rule } from './rule.js'

export interface Finding extends OtherDatabase {
  readonly attempt: Attempt
  /** The user's file and line that opened the connection, if its stack has one. */
  readonly openedAt?: string
  /** The cause, as far as we can tell, and what to do about it. */
  readonly remedy: string
}

const OLD_ADDRESS = [
  'A client that is made before the set-up has finished keeps the old address. Await the set-up before',
  'anything imports the application: list its file first, and import the application elsewhere.',
]
const OLD_ADDRESS_IN_SVELTEKIT = [
  'SvelteKit fills its $env modules before any set-up file runs, so they keep the old address.',
  "Add this to the set-up file: vi.mock('$env/dynamic/private', () => ({ env: process.env }))",
  "For the static module, add: vi.mock('$env/static/private', () => ({ ...process.env }))",
]
const OWN_CLIENT = [
  "Give the migration the migrator's own connection, in place of the application's client or settings.",
]
const NO_VARIABLE = [
  'No variable names that database, so its address is probably written in the source or in a settings file.',
  "Make that code read DATABASE_URL, or another variable that you set in the Supervisor's env option.",
]
const MADE_BY_A_TOOL = [
  "That database is on the tests' server, so the migration has probably created it, as some tools do for a trial run.",
  "To let it, give the Supervisor otherDatabases: 'warn'.",
]
const MADE_BY_A_TEST = [
  "That database is on the tests' server, but is not leased, so a test has probably created it. Use the leased",
  "database, or get a second one from supervisor.acquire(). To keep creating your own, set otherDatabases: 'warn'.",
]

/** `opening` has the stack of the call that opened the connection. */
export function findingOf(rule: Rule, attempt: Attempt, other: OtherDatabase, opening?: Error): Finding {
  const lines = opening ? ownLinesOf(opening) : []
  const openedAt = lines[0] && describeLine(lines[0])
  return { ...other, attempt, openedAt, remedy: remedyFor(rule, attempt, other, lines).join('\n') }
}

export function refusalOf(
  { description, attempt, openedAt, remedy }: Finding,
  { during }: Rule,
): PgtestError {
  const age = attempt.database === undefined ? ', opened before the set-up,' : ''
  const ours = during === 'tests' ? "the tests' database" : 'the database that is being migrated'
  const refusal = `A connection to ${description}${age} was refused, because that is not ${ours} (otherDatabases: 'refuse').`
  return new PgtestError('OTHER_DATABASE', [refusal, ...whereOpened(openedAt), remedy].join('\n'))
}

export function whereOpened(openedAt: string | undefined): string[] {
  return openedAt ? [`It was opened at ${openedAt}.`] : []
}

function remedyFor(
  { during, originals }: Rule,
  { database }: Attempt,
  { whose }: OtherDatabase,
  lines: readonly SourceLine[],
): string[] {
  const ifRedirected = during === 'migration' ? OWN_CLIENT : oldAddress()
  if (database === undefined) return ifRedirected

  const isCreated = whose === 'tests' && !originals.some(original => original.database === database)
  const literal = lines.map(({ path }) => findAddressIn(path, database)).find(Boolean)
  if (literal && !isCreated) {
    return [
      `Its address is written out at ${describeLine(literal)}. Read it from process.env.DATABASE_URL there.`,
    ]
  }
  const naming = readDefinitions(process.env, process.cwd()).filter(one => names(one, database))
  // The last is a file, if any is. A loader may have copied its value into the environment.
  const notRedirected = naming.findLast(({ name, value }) => (process.env[name] ?? value) === value)
  // Of the migrators, only a command gets our variables. The others run in a process that has the developer's.
  const hasOurVariables = during === 'tests' || isOurName(process.env.PGDATABASE)
  if (notRedirected && hasOurVariables) return leftAlone(notRedirected)
  if (whose === 'developer' || naming.length > 0) return ifRedirected
  if (!isCreated) return NO_VARIABLE
  return during === 'tests' ? MADE_BY_A_TEST : MADE_BY_A_TOOL
}

function names({ name, value }: Definition, database: string): boolean {
  const isName = value === database && /D(ATA)?B(ASE)?/i.test(name) && !/USER|PASS/i.test(name)
  return !name.startsWith('PGTEST_') && (isName || urlsIn(value).some(url => url.database === database))
}

function leftAlone({ name, value, file }: Definition): string[] {
  const entry = urlsIn(value).length > 0 ? `${name}: db.url` : `${name}: db.name`
  return [
    `${name} (from ${file ? relative('', file) : 'the environment'}) still names that database. Set it, and any variable for the host,`,
    `port or login, in the Supervisor's env option: env: db => ({ ...db.env, ${entry} })`,
  ]
}

function oldAddress(): string[] {
  const manifest = readJson<Record<string, object | undefined>>(join(projectDirectory(), 'package.json'))
  const isSvelteKit = '@sveltejs/kit' in { ...manifest?.dependencies, ...manifest?.devDependencies }
  return [...(isSvelteKit ? OLD_ADDRESS_IN_SVELTEKIT : []), ...OLD_ADDRESS]
}

/** The line of a source file that has the database in a URL, or as a `database` property, and reads no variable. */
function findAddressIn(path: string, database: string): SourceLine | undefined {
  const name = database.replace(/\W/g, '\\$&')
  const address = new RegExp(`postgres(ql)?://\\S*/${name}(?![\\w-])|\\bdatabase['"]?: *['"\`]${name}['"\`]`)
  try {
    const lines = readFileSync(path, 'utf8').split('\n')
    const index = lines.findIndex(line => address.test(line) && !/\benv\b/.test(line))
    return index < 0 ? undefined : { path, line: index + 1 }
  } catch {
    // A stack also names code that is in no file.
    return undefined
  }
}

import { existsSync } from 'node:fs'
import { join, sep } from 'node:path'
import { DIST_FOLDER } from '../../installation.js'
import { needAsWords, type PostgresNeed } from './postgres-need.js'
import { foldersUpFrom } from './project.js'
import { ADDRESS_PARTS, type ServerChoice } from './server-choice.js'

const BIN = 'pgtest-supervisor'
const SERVER_PARTS = ADDRESS_PARTS.map(part => `PGTEST_${part}`)
const EMBEDDED_PARTS = ['PGTEST_POSTGRES', 'PGTEST_BIN_DIR', 'PGTEST_CACHE_DIR', 'PGTEST_SERVER_SETTINGS']

/** What a command must repeat of the way that the tests were started, to find the same server. */
export interface Invocation {
  /** The working directory, which decides the project and the `.env` files. */
  readonly directory: string
  /** Variables of the environment. The value is null if it may hold a password, or was given in code. */
  readonly variables: Readonly<Record<string, string | null>>
}

/** The options that choose the server. They are in code, where a command cannot see them. */
interface InCode {
  readonly hasConnection: boolean
  readonly postgres?: PostgresNeed
}

interface ServerAsChosen {
  readonly server: ServerChoice
  readonly postgres?: PostgresNeed
  readonly invocation: Invocation
}

export function readInvocation({ hasConnection, postgres }: InCode): Invocation {
  const variables: Record<string, string | null> = {}
  for (const name of hasConnection ? ['PGTEST_CACHE_DIR'] : [...SERVER_PARTS, ...EMBEDDED_PARTS]) {
    const value = process.env[name]
    if (value !== undefined) variables[name] = holdsPassword(name, value) ? null : value
  }
  if (hasConnection) variables.PGTEST_URL = null
  if (postgres) variables.PGTEST_POSTGRES = needAsWords(postgres)
  return { directory: process.cwd(), variables }
}

/**
 * The shell command that runs one of our verbs on the same server as these settings, from any folder. On
 * Windows it is written for cmd.exe.
 *
 * @example
 * commandFor(settings, 'report') // cd /srv/app && npx pgtest-supervisor report
 */
export function commandFor({ invocation }: { readonly invocation: Invocation }, words: string): string {
  const { directory } = invocation
  const variables = Object.entries(invocation.variables)
  if (process.platform === 'win32') {
    // cmd.exe removes a variable that is set to nothing. A space stays, and we read it as an empty value.
    const assignments = variables.flatMap(([name, value]) =>
      value === null ? [] : `set "${name}=${value || ' '}"`,
    )
    return [`pushd ${quote(directory)}`, ...assignments, `${launcherIn(directory)} ${words}`].join(' && ')
  }
  // If a value that we cannot print is missing, the shell stops with this message, and no other server is used.
  const required = (name: string): string => `"\${${name}:?set it as for the tests}"`
  const assignments = variables.map(
    ([name, value]) => `${name}=${value === null ? required(name) : quote(value)}`,
  )
  return [`cd ${quote(directory)} &&`, ...assignments, launcherIn(directory), words].join(' ')
}

/**
 * As `commandFor`, for a verb that opens a database. Where nothing chooses a PostgreSQL, the command would look on the
 * embedded server that the project's tests used last, which may be another by the time that it is run. So this
 * command asks for the default server outright.
 */
export function commandOnServer(settings: ServerAsChosen, words: string): string {
  const { invocation } = settings
  const variables = { ...invocation.variables, ...(!isServerChosen(settings) && { PGTEST_POSTGRES: '' }) }
  return commandFor({ invocation: { ...invocation, variables } }, words)
}

/** Whether a variable or an option says which server is meant. Even an empty PGTEST_POSTGRES does. */
export function isServerChosen({ server, postgres, invocation }: ServerAsChosen): boolean {
  return Boolean(
    server.kind === 'external' || server.binDir || postgres || 'PGTEST_POSTGRES' in invocation.variables,
  )
}

/** The shell command that runs, in the working directory, one of our verbs that needs no server. */
export function localCommand(words: string): string {
  return `${launcherIn(process.cwd())} ${words}`
}

/** The shell command that opens psql on a URL of ours, which holds no quote. cmd.exe knows only double quotes. */
export function psqlCommand(url: string): string {
  return process.platform === 'win32' ? `psql "${url}"` : `psql '${url}'`
}

function holdsPassword(name: string, value: string): boolean {
  return name === 'PGTEST_PASSWORD'
    ? value !== ''
    : name === 'PGTEST_URL' && /\/\/.*:.*@|password=/is.test(value)
}

/** At the root of a workspace, npx may not find a package that only a member depends on, and would download it. */
function launcherIn(directory: string): string {
  if (process.versions.pnp) return `yarn run ${BIN}`
  const program = join(DIST_FOLDER, 'cli', 'main.js')
  const installed = program.includes(`${sep}node_modules${sep}`)
  const onPath = foldersUpFrom(directory).some(folder => existsSync(join(folder, 'node_modules/.bin', BIN)))
  return installed && !onPath ? `node ${quote(program)}` : `npx ${BIN}`
}

function quote(word: string): string {
  if (process.platform === 'win32') return `"${word}"`
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}

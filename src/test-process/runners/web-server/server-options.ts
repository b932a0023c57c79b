import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Problems } from '../../../shared/config/problems.js'

/** Where a worker's server must listen. */
export interface ServerAddress {
  readonly port: number
  /** Such as `http://localhost:41234`. */
  readonly url: string
}

type Variables = Readonly<Record<string, string | number | undefined>>

export interface ServerOptions {
  /** The program and its arguments. No shell reads them. */
  readonly command: readonly string[] | ((address: ServerAddress) => readonly (string | number)[])
  /** More variables; `undefined` removes one. The database's variables and `PORT` are always set. */
  readonly env?: Variables | ((address: ServerAddress) => Variables)
  /** Where to run it. Default: the working directory. */
  readonly cwd?: string | URL
  /** The server is ready when this answers with a status from 200 to 403. Default: `'/'`. */
  readonly path?: string
  /** How long that may take. Default: one minute. */
  readonly timeoutMs?: number
}

/** The options, checked, for one address. */
export interface ServerPlan {
  readonly command: readonly string[]
  readonly env: Readonly<Record<string, string | undefined>>
  readonly cwd: string
  readonly readyUrl: URL
  readonly timeoutMs: number
}

const OPTION_NAMES = ['command', 'env', 'cwd', 'path', 'timeoutMs']
const DEFAULT_TIMEOUT_MS = 60_000
const MAX_TIMEOUT_MS = 2 ** 31 - 1

/** Refuses bad options before any worker starts. Their functions are not called until there is an address. */
export function checkServerOptions(options: ServerOptions): void {
  read(options)
}

export function planServer(options: ServerOptions, address: ServerAddress): ServerPlan {
  const { path, ...plan } = read(options, address)
  return { ...plan, readyUrl: new URL(address.url + path) }
}

function read(
  options: ServerOptions,
  address?: ServerAddress,
): Omit<ServerPlan, 'readyUrl'> & { path: string } {
  const problems = new Problems()
  const given = problems.object(options, "databasePerWorker()'s server option", OPTION_NAMES)
  const { cwd = '.', path = '/' } = given
  const called = (option: unknown, untilThen: unknown): unknown =>
    typeof option !== 'function' ? option : address ? option(address) : untilThen

  const command = called(given.command, ['program'])
  if (!Array.isArray(command) || !command[0] || !command.every(isText)) {
    problems.add("server.command must be a list such as ['npm', 'start'], or a function that returns one.")
  }
  const env = given.env === undefined ? {} : called(given.env, {})
  if (!areVariables(env)) {
    problems.add('server.env must be an object of strings and numbers, or a function that returns one.')
  }
  if (typeof cwd !== 'string' && (cwd as URL | null)?.protocol !== 'file:') {
    problems.add('server.cwd must be a path or a file URL.')
  }
  if (typeof path !== 'string' || !path.startsWith('/')) {
    problems.add("server.path must start with a slash, as '/health' does.")
  }
  const timeoutMs = problems.integer(given.timeoutMs, 'server.timeoutMs', 1, MAX_TIMEOUT_MS)
  problems.throwIfAny()

  return {
    command: (command as unknown[]).map(String),
    env: Object.fromEntries(
      Object.entries(env as Variables).map(([name, value]) => [name, value?.toString()]),
    ),
    cwd: typeof cwd === 'string' ? resolve(cwd) : fileURLToPath(cwd as URL),
    path: path as string,
    timeoutMs: timeoutMs ?? DEFAULT_TIMEOUT_MS,
  }
}

function isText(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number'
}

function areVariables(given: unknown): boolean {
  const isObject = Object.prototype.toString.call(given) === '[object Object]'
  return isObject && Object.values(given as object).every(value => value === undefined || isText(value))
}

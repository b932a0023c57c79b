import { resolve } from 'node:path'
import { messageOf, PgtestError } from '../../errors.js'
import type { Address } from './address.js'
import type { Environment, Variable } from './environment.js'
import { parseAddress } from './parse-address.js'
import { Problems } from './problems.js'
import { parseServerSettings } from './server-settings.js'

/** Plain data, since the keeper receives it as JSON. */
export interface EmbeddedChoice {
  readonly kind: 'embedded'
  readonly project: string
  readonly binDir?: string
  readonly cacheDir?: string
  /** PostgreSQL's start-up settings, from PGTEST_SERVER_SETTINGS. */
  readonly settings: Readonly<Record<string, string>>
}

export interface ExternalChoice {
  readonly kind: 'external'
  /** The settings that chose it, for messages. */
  readonly source: string
  address(): Promise<Address>
}

export type ServerChoice = EmbeddedChoice | ExternalChoice

/** Setting any of these variables chooses a server of the user's own. */
export const ADDRESS_PARTS = ['URL', 'HOST', 'PORT', 'USER', 'PASSWORD', 'DATABASE'] as const

const OPTION = 'The connection option'

export function chooseServer(
  connection: unknown,
  environment: Environment,
  project: string,
  problems: Problems,
): ServerChoice {
  if (typeof connection === 'function') return fromFunction(connection as () => unknown)
  if (connection !== undefined) return external(parseAddress(connection, OPTION, problems), OPTION)

  const { BIN_DIR, CACHE_DIR, SERVER_SETTINGS } = environment
  if (!ADDRESS_PARTS.some(name => environment[name])) {
    const settings = parseServerSettings(SERVER_SETTINGS, problems)
    return { kind: 'embedded', project, binDir: pathIn(BIN_DIR), cacheDir: pathIn(CACHE_DIR), settings }
  }
  return fromVariables(environment, problems)
}

function fromVariables(environment: Environment, problems: Problems): ExternalChoice {
  const { URL } = environment
  const base = parseAddress(URL?.value ?? {}, URL?.source ?? '', problems)
  // A file must not redirect a URL that wins over it, though it may supply a missing password.
  const part = (name: keyof Environment): Variable | undefined =>
    (environment[name]?.rank ?? 0) >= (URL?.rank ?? 0) ? environment[name] : undefined
  const [HOST, PORT, USER, DATABASE] = [part('HOST'), part('PORT'), part('USER'), part('DATABASE')]
  const PASSWORD = base.password ? part('PASSWORD') : environment.PASSWORD
  const sources = [URL, HOST, PORT, USER, PASSWORD, DATABASE].flatMap(variable => variable?.source ?? [])
  if (HOST && /^[^/].*[/@\s]|^[^:]*:\d+$/.test(HOST.value.trim())) {
    problems.add(`${HOST.source} must be a host name or a socket folder alone. For a URL, set PGTEST_URL.`)
  }
  const address = {
    ...base,
    host: HOST?.value.trim().replace(/^\[(.*)\]$/, '$1') ?? base.host,
    port: (PORT && problems.integer(PORT.value, PORT.source, 1, 65_535)) ?? base.port,
    user: USER?.value ?? base.user,
    password: PASSWORD?.value ?? base.password,
    database: DATABASE?.value ?? base.database,
  }
  return external(address, sources.join(', '))
}

export function external(address: Address, source: string): ExternalChoice {
  return { kind: 'external', source, address: async () => address }
}

/** The function may start a container, so it is called once. */
function fromFunction(connection: () => unknown): ExternalChoice {
  const call = async (): Promise<Address> => {
    let result: unknown
    try {
      result = await connection()
    } catch (error) {
      throw new PgtestError('CONNECTION_FAILED', `The connection function threw: ${messageOf(error)}`, error)
    }
    const problems = new Problems()
    const address = parseAddress(result, "The connection function's result", problems)
    problems.throwIfAny()
    return address
  }
  let called: Promise<Address> | undefined
  return { kind: 'external', source: 'The connection function', address: () => (called ??= call()) }
}

export function pathIn(variable: Variable | undefined): string | undefined {
  return variable && resolve(variable.directory, variable.value)
}

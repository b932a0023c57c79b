import type { Migrator } from '../../migrator.js'
import { ENV_EXAMPLE, type EnvFunction } from './env-option.js'
import { readEnvironment, type Variable } from './environment.js'
import { warnOfIgnoredEnvFiles } from './ignored-env-files.js'
import { type Invocation, readInvocation } from './invocation.js'
import { parseLocale } from './locale.js'
import { type Options, OTHER_DATABASES, type OtherDatabasesPolicy } from './options.js'
import { type PostgresNeed, parseNeed } from './postgres-need.js'
import { Problems } from './problems.js'
import { projectDirectory } from './project.js'
import { chooseServer, pathIn, type ServerChoice } from './server-choice.js'

export const MOST_DATABASES = 1000
const LONGEST_TIMER_MS = 2 ** 31 - 1
const LONGEST_NAME_BYTES = 63
const ROLE_ATTRIBUTES = [
  'SUPERUSER',
  'CREATEDB',
  'CREATEROLE',
  'INHERIT',
  'REPLICATION',
  'BYPASSRLS',
].flatMap(word => [word, `NO${word}`])

export const OPTION_NAMES = [
  'migrator',
  'reset',
  'keepFailed',
  'connection',
  'postgres',
  'role',
  'max',
  'acquireTimeoutMs',
  'leaks',
  'gateway',
  'warmBackends',
  'locale',
  'templateMaxAgeMs',
  'env',
  'otherDatabases',
] as const

export interface Role {
  readonly name: string
  readonly password?: string
  readonly attributes: readonly string[]
}

export interface Settings {
  /** The folder of the nearest package.json. */
  readonly project: string
  /** Where the keeper and the embedded server keep their files, if not in the temp folder. */
  readonly cacheDir?: string
  readonly server: ServerChoice
  readonly postgres?: PostgresNeed
  /** For `commandFor`. */
  readonly invocation: Invocation
  readonly migrators: readonly Migrator[]
  readonly role?: Role
  readonly keepFailed: boolean
  readonly max?: number
  readonly acquireTimeoutMs: number
  readonly leaks: NonNullable<Options['leaks']>
  readonly gateway: boolean
  readonly warmBackends: boolean
  readonly locale?: string
  readonly templateMaxAgeMs?: number
  readonly env?: EnvFunction
  /** Undefined if it was left out, since a runner's option or an enclosing guard may then decide. */
  readonly otherDatabases?: OtherDatabasesPolicy
  readonly verify: boolean
  readonly report: boolean
  /** How long the embedded server waits for another run, if not for the usual time. */
  readonly lingerMs?: number
  /** Set by `pgtest run`. */
  readonly runId?: string
}

/** Options and environment as one checked whole. Throws one error that lists every problem. */
export function readSettings(given: unknown = {}, known: readonly string[] = OPTION_NAMES): Settings {
  const problems = new Problems()
  const options = problems.object(given, 'The options object', known)
  const project = projectDirectory()
  const environment = readEnvironment(project, problems)
  const pick = (option: string, variable?: Variable): [value: unknown, source: string] =>
    options[option] === undefined && variable
      ? [variable.value, variable.source]
      : [options[option], `The ${option} option`]

  const server = chooseServer(options.connection, environment, project, problems)
  const postgres = parseNeed(...pick('postgres', environment.POSTGRES), problems)
  const settings: Settings = {
    project,
    cacheDir: pathIn(environment.CACHE_DIR),
    server,
    postgres,
    invocation: readInvocation({
      hasConnection: options.connection !== undefined,
      postgres:
        server.kind === 'embedded' && options.postgres !== undefined
          ? (postgres ?? { extensions: [] })
          : undefined,
    }),
    migrators: readMigrators(options.migrator, problems),
    role: options.role === undefined ? undefined : readRole(options.role, problems),
    keepFailed: problems.boolean(...pick('keepFailed', environment.KEEP_DATABASES_FOR_FAILED)) ?? false,
    max: problems.integer(...pick('max', environment.MAX_DATABASES), 1, MOST_DATABASES),
    acquireTimeoutMs:
      problems.integer(...pick('acquireTimeoutMs', environment.ACQUIRE_TIMEOUT_MS), 1, LONGEST_TIMER_MS) ??
      30_000,
    leaks: problems.oneOf(...pick('leaks'), ['warn', 'fail', 'ignore'] as const) ?? 'warn',
    gateway: problems.boolean(...pick('gateway', environment.GATEWAY)) ?? server.kind === 'embedded',
    warmBackends: problems.boolean(...pick('warmBackends', environment.WARM_BACKENDS)) ?? true,
    locale: parseLocale(...pick('locale', environment.LOCALE), problems),
    templateMaxAgeMs: problems.integer(
      ...pick('templateMaxAgeMs', environment.TEMPLATE_MAX_AGE_MS),
      0,
      Number.MAX_SAFE_INTEGER,
    ),
    env: readEnv(options.env, problems),
    otherDatabases: problems.oneOf(...pick('otherDatabases'), OTHER_DATABASES),
    verify: problems.boolean(...pick('verify', environment.VERIFY)) ?? false,
    report: problems.boolean(...pick('report', environment.REPORT)) ?? false,
    lingerMs: problems.integer(...pick('lingerMs', environment.LINGER_MS), 0, LONGEST_TIMER_MS),
    runId: environment.RUN_ID?.value,
  }
  problems.throwIfAny()
  warnOfIgnoredEnvFiles(project)
  return settings
}

function readMigrators(given: unknown, problems: Problems): Migrator[] {
  const migrators = [given ?? []].flat() as Migrator[]
  if (!migrators.every(one => typeof one?.hash === 'function' && typeof one.migrate === 'function')) {
    problems.add(
      "The migrator option must be an object with hash() and migrate(), such as sqlMigrations('migrations'), or a list of them.",
    )
  }
  return migrators
}

function readEnv(given: unknown, problems: Problems): EnvFunction | undefined {
  if (given === undefined || typeof given === 'function') return given as EnvFunction | undefined
  return problems.add(`The env option must be a function, such as ${ENV_EXAMPLE}.`)
}

function readRole(given: unknown, problems: Problems): Role {
  const { name, password, attributes } = problems.object(given, 'The role option', [
    'name',
    'password',
    'attributes',
  ])
  if (typeof name !== 'string' || !/^[^\0]+$/.test(name) || Buffer.byteLength(name) > LONGEST_NAME_BYTES) {
    problems.add(`The role option needs a name of 1 to ${LONGEST_NAME_BYTES} bytes.`)
  }
  if (password !== undefined && typeof password !== 'string') {
    problems.add('The role option: password must be a string.')
  }
  const words = [attributes ?? []].flat().join(' ').toUpperCase().match(/\S+/g) ?? []
  for (const word of words) problems.oneOf(word, 'A role attribute', ['LOGIN', ...ROLE_ATTRIBUTES])
  return {
    name: name as string,
    password: password as string | undefined,
    attributes: [...new Set(words)].filter(word => word !== 'LOGIN'),
  }
}

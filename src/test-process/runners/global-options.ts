// The arguments of the runners' functions, and the one check that each of those makes of them.
import { PgtestError } from '../../errors.js'
import { ENV_EXAMPLE, type EnvFunction } from '../../shared/config/env-option.js'
import { OTHER_DATABASES, type OtherDatabasesPolicy } from '../../shared/config/options.js'
import type { Supervisor } from '../supervisor/supervisor.js'
import type { TestDatabase } from '../supervisor/test-database.js'

const GLOBAL_OPTIONS = ['retain', 'otherDatabases', 'env']
const RETAIN = ['nothing', 'beforeAll', 'all'] as const

export type Retain = (typeof RETAIN)[number]

export interface EnvOptions {
  /**
   * What happens when a test connects to a database that is not leased, such as your own. Default: the Supervisor's.
   * - `'warn'`: a warning, and the connection goes ahead.
   * - `'refuse'`: the connection fails before any statement is sent, and so does the test.
   * - `'allow'`: nothing.
   */
  otherDatabases?: OtherDatabasesPolicy
  /**
   * The variables to set, in place of `DATABASE_URL` and `PG*`. Default: the Supervisor's.
   *
   * @example
   * env: db => ({ REPORTS_URL: db.url })
   */
  env?: EnvFunction<TestDatabase>
}

export interface GlobalOptions extends EnvOptions {
  /**
   * What a test finds in the database, besides what the migrations left.
   * - `'nothing'` (the default): the database returns to the template after each test.
   * - `'beforeAll'`: what the `beforeAll` hooks of its own and its enclosing blocks left.
   * - `'all'`: everything that its file has written so far.
   */
  retain?: Retain
}

/** Refuses a misspelt option, which could leave the application on the developer's own database. */
export function checkOptions(options: GlobalOptions, caller: string, known = GLOBAL_OPTIONS): void {
  const refuse = (problem: string): never => {
    throw new PgtestError('INVALID_CONFIG', `${caller}(): ${problem}`)
  }
  if (typeof options !== 'object' || options === null) {
    refuse(`the second argument must be an object, such as { ${known.join(', ')} }.`)
  }
  const unknown = Object.keys(options).find(name => !known.includes(name))
  if (unknown !== undefined) refuse(`there is no option "${unknown}". It takes ${known.join(', ')}.`)
  for (const [name, allowed] of Object.entries({ retain: RETAIN, otherDatabases: OTHER_DATABASES })) {
    const value = Reflect.get(options, name)
    if (value === undefined || (allowed as readonly unknown[]).includes(value)) continue
    refuse(
      `${name} must be '${allowed[0]}', '${allowed[1]}' or '${allowed[2]}', not ${JSON.stringify(value)}.`,
    )
  }
  if (options.env !== undefined && typeof options.env !== 'function') {
    refuse(`env must be a function, such as ${ENV_EXAMPLE}.`)
  }
}

/** Where a global client's database comes from: a Supervisor, or else `attachDatabase()`, awaited or not. */
export type DatabaseSource = Supervisor | TestDatabase | Promise<TestDatabase>

/** @internal It does not use `instanceof`, because a runner may have loaded this package twice. */
export function isSupervisor(given: unknown): given is Supervisor {
  return typeof (given as Supervisor | undefined)?.finishFile === 'function'
}

/** @internal */
export function requireSupervisor(given: unknown, caller: string, otherwise = ''): void {
  if (isSupervisor(given)) return
  const message = `${caller}() takes a Supervisor, as in ${caller}(new Supervisor({ migrator }))${otherwise}.`
  throw new PgtestError('INVALID_CONFIG', message)
}

/** @internal */
export function requireSource(given: DatabaseSource, caller: string): void {
  const { lease, then } = (given ?? {}) as Partial<TestDatabase & Promise<unknown>>
  if (!lease && !then) requireSupervisor(given, caller, ', or the result of attachDatabase()')
}

/** @internal Checks the arguments of a function that sets up a global client. `more` are its own further options. */
export function checkSetUp(
  caller: string,
  source: DatabaseSource,
  options: GlobalOptions,
  more: string[] = [],
): void {
  requireSource(source, caller)
  checkOptions(options, caller, [...GLOBAL_OPTIONS, ...more])
}

import { resolve } from 'node:path'
import { codeOf, PgtestError } from '../../errors.js'
import type { MigrationTarget, Migrator } from '../../migrator.js'
import { MASK } from '../../shared/config/address.js'
import { maskEverywhere } from '../../shared/config/mask.js'
import { parametersPassedOn } from '../../shared/config/redirect.js'
import { describeExit, type Exit } from '../../shared/support/command.js'
import { leasedSchemaOf } from './checks/leased-schema.js'
import { watchSessions } from './checks/watch-sessions.js'
import { commandEnv } from './command/command-env.js'
import { describeEnv, type EnvOption, variablesFrom } from './command/env-option.js'
import { runCommand } from './command/run-command.js'
import { readingVariables } from './declared-variables.js'
import { digestFiles } from './files/digest-files.js'
import { matchFiles } from './files/match-files.js'
import { toPath } from './files/paths.js'
import { withOrigin } from './origin.js'
import { warnAbout } from './warnings.js'

export interface CommandMigratorOptions {
  /** The program and its arguments. No shell reads them. */
  readonly command: readonly string[]
  /** The files, folders or globs that decide the result, as for `hashFiles`. Relative to `cwd`. */
  readonly files: string | URL | readonly (string | URL)[]
  /** Where to run it. Default: the working directory. */
  readonly cwd?: string | URL
  /** How long it may run. Default: ten minutes. */
  readonly timeoutMs?: number
  /**
   * More variables for the command; `undefined` removes one. It is also called with a made-up target, for the hash.
   *
   * @example
   * env: target => ({ GOOSE_DBSTRING: target.url })
   */
  readonly env?: EnvOption
}

const OPTION_NAMES = ['command', 'files', 'cwd', 'timeoutMs', 'env']

/** Raise the number when templates that were built earlier can no longer be trusted. */
const HASH_PREAMBLE = 'commandMigrator 3'
const DEFAULT_TIMEOUT_MS = 600_000
const MAX_TIMEOUT_MS = 2 ** 31 - 1
const URL_PASSWORD = /(?<=postgres(?:ql)?:\/\/[^\s:@/]*:)[^\s@]+(?=@)/g

/**
 * Migrates by running any tool, with `DATABASE_URL`, its aliases and the `PG*` variables naming the template.
 * A command that never connects to the template is an error, and one that prints an SQL error gets a warning.
 *
 * @example
 * const migrator = commandMigrator({ command: ['prisma', 'migrate', 'deploy'], files: ['prisma/migrations'] })
 */
export function commandMigrator(options: CommandMigratorOptions): Migrator {
  const problems = problemsWith(options ?? {})
  if (problems.length > 0) {
    throw new PgtestError('INVALID_MIGRATIONS', `commandMigrator(): ${problems.join('; ')}.`)
  }
  const command = [...options.command]
  const [program = '', ...args] = command
  const globs = [options.files].flat().map(glob => toPath(glob, "Each of commandMigrator()'s files"))
  const cwd = resolve(toPath(options.cwd ?? '.', "commandMigrator()'s cwd"))
  const timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS
  const isPrisma = [...command, ...globs].some(text => /\bprisma(?![\w-])/.test(text))

  // A parameter of the developer's URL, such as Prisma's `schema`, is passed on to the command.
  const described = (): string =>
    JSON.stringify([HASH_PREAMBLE, command, describeEnv(options.env), ...parametersPassedOn(cwd)])

  const migrator = withOrigin(() => [described(), globs, cwd], {
    async hash(): Promise<string> {
      return digestFiles(matchFiles(globs, cwd), described())
    },
    async migrate(target: MigrationTarget): Promise<void> {
      const env = commandEnv(target, { cwd, isPrisma, variables: variablesFrom(options.env, target) })
      // A lease may be given as the target. Its gateway reuses sessions, so a visit need not show, and nothing is cached.
      const wasReached = 'directUrl' in target ? (): boolean => true : await watchSessions(target.config)
      const { output, sqlErrors, ...exit } = await runCommand({ program, args, cwd, env, timeoutMs })
      const subject = `The migration command "${command.join(' ')}"`
      if (exit.status !== 0 || !(await wasReached())) {
        const failure = exit.status === 0 ? describeMiss(target) : describeFailure(exit, cwd, timeoutMs)
        const message = output ? `${subject} ${failure} Its output:\n${output}` : `${subject} ${failure}`
        throw new PgtestError('MIGRATION_FAILED', masked(message, target), exit.error)
      }
      // Only a warning, since some tools try a statement that may fail, and go on.
      if (sqlErrors.length === 0) return
      const warning = `WARNING: ${subject} ${describeSqlErrors(sqlErrors)}`
      warnAbout(String(target.config.database), masked(warning, target))
    },
  })
  return readingVariables(migrator)
}

function problemsWith(options: Partial<CommandMigratorOptions>): string[] {
  const { command, files, env, timeoutMs = DEFAULT_TIMEOUT_MS } = options
  const problems: string[] = []
  if (!Array.isArray(command) || !command[0] || command.some(word => typeof word !== 'string')) {
    problems.push("command must be a list of strings, such as ['prisma', 'migrate', 'deploy']")
  }
  if ([files ?? []].flat().length === 0) {
    problems.push("files must name what the tool reads, such as ['migrations'], so that edits are noticed")
  }
  if (!Number.isInteger(timeoutMs) || timeoutMs < 1 || timeoutMs > MAX_TIMEOUT_MS) {
    problems.push(`timeoutMs must be a whole number from 1 to ${MAX_TIMEOUT_MS}`)
  }
  if (env !== undefined && typeof env !== 'function') {
    problems.push('env must be a function, such as target => ({ GOOSE_DBSTRING: target.url })')
  }
  if (typeof options === 'object' && !Array.isArray(options)) {
    for (const name of Object.keys(options).filter(name => !OPTION_NAMES.includes(name))) {
      problems.push(`${name} is not one of its options (${OPTION_NAMES.join(', ')})`)
    }
  }
  return problems
}

/** A tool may print its password with nothing around it, and the command may hold a URL. */
function masked(text: string, { env }: MigrationTarget): string {
  return maskEverywhere(text, [env.PGPASSWORD ?? '']).replace(URL_PASSWORD, MASK)
}

function describeSqlErrors(errors: readonly string[]): string {
  return (
    `exited with status 0, but printed this, so the tests' database may be half migrated:\n  ${errors.join('\n  ')}\n` +
    'Mend the cause. If it lies outside the migration files, then run: npx pgtest-supervisor clean --templates'
  )
}

function describeMiss({ config }: MigrationTarget): string {
  const schema = leasedSchemaOf(config)
  const miss = schema ? `created nothing in the schema ${schema}` : `never connected to ${config.database}`
  return (
    `succeeded, but ${miss}, so it may have migrated your own database. Make the tool read DATABASE_URL, ` +
    "or set the variable that it does read in the Supervisor's options: env: db => ({ ...db.env, ITS_VARIABLE: db.url })."
  )
}

function describeFailure(exit: Exit, cwd: string, timeoutMs: number): string {
  return codeOf(exit.error) === 'ABORT_ERR'
    ? `was stopped after ${timeoutMs} ms. If it needs longer, raise timeoutMs.`
    : describeExit(exit, cwd)
}

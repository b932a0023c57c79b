import { resolve } from 'node:path'
import { maskEverywhere } from '../config/mask.js'
import { codeOf, messageOf, PgtestError } from '../errors.js'
import { commandEnv } from './command/command-env.js'
import { type Exit, runCommand } from './command/run-command.js'
import { digestFiles } from './files/digest-files.js'
import { matchFiles } from './files/match-files.js'
import { statIfPresent } from './files/stat-if-present.js'
import { toPath } from './files/to-path.js'
import type { MigrationTarget, Migrator } from './migrator.js'

export interface CommandMigratorOptions {
  /** The program and its arguments. No shell reads them. */
  readonly command: readonly string[]
  /** The files, folders or globs that decide the result, as for `hashFiles`. Relative to `cwd`. */
  readonly files: string | URL | readonly (string | URL)[]
  /** Where to run it. Default: the working directory. */
  readonly cwd?: string | URL
  /** How long it may run. Default: ten minutes. */
  readonly timeoutMs?: number
}

const OPTION_NAMES = ['command', 'files', 'cwd', 'timeoutMs']
const DEFAULT_TIMEOUT_MS = 600_000
const MAX_TIMEOUT_MS = 2 ** 31 - 1

/**
 * Migrates by running any tool, with `DATABASE_URL` and the `PG*` variables naming the template.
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

  return {
    async hash(): Promise<string> {
      return digestFiles(matchFiles(globs, cwd), JSON.stringify(command))
    },
    async migrate(target: MigrationTarget): Promise<void> {
      const env = commandEnv(target, cwd)
      const { output, ...exit } = await runCommand({ program, args, cwd, env, timeoutMs })
      if (exit.status === 0) return
      const summary = `The migration command "${command.join(' ')}" ${describeFailure(exit, cwd, timeoutMs)}`
      const message = output ? `${summary} Its output:\n${output}` : summary
      // A tool may print its password with nothing around it.
      throw new PgtestError(
        'MIGRATION_FAILED',
        maskEverywhere(message, [target.env.PGPASSWORD ?? '']),
        exit.error,
      )
    },
  }
}

function problemsWith(options: Partial<CommandMigratorOptions>): string[] {
  const { command, files, timeoutMs = DEFAULT_TIMEOUT_MS } = options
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
  if (typeof options === 'object' && !Array.isArray(options)) {
    for (const name of Object.keys(options).filter(name => !OPTION_NAMES.includes(name))) {
      problems.push(`${name} is not one of its options (${OPTION_NAMES.join(', ')})`)
    }
  }
  return problems
}

function describeFailure({ status, signal, error }: Exit, cwd: string, timeoutMs: number): string {
  if (!error) return signal ? `was ended by ${signal}.` : `exited with status ${status}.`
  if (codeOf(error) === 'ABORT_ERR')
    return `was stopped after ${timeoutMs} ms. If it needs longer, raise timeoutMs.`
  if (!statIfPresent(cwd)?.isDirectory()) return `cannot run in ${cwd}, which is not a folder. Correct cwd.`
  if (codeOf(error) !== 'ENOENT') return `could not be started (${messageOf(error)}).`
  return (
    `was not found, on PATH or in a node_modules/.bin at or above ${cwd}. Install the program, and give ` +
    'it and each argument as separate strings.'
  )
}

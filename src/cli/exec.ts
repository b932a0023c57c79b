import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import { codeOf, messageOf, PgtestError } from '../errors.js'
import { type EnvFunction, variablesOf } from '../shared/config/env-option.js'
import { applyRedirection, redirection } from '../shared/config/redirect.js'
import { say } from '../shared/support/say.js'
import { withGuard } from '../test-process/guard/with-guard.js'
import { sqlMigrations } from '../test-process/migrators/sql-migrations.js'
import { checkOptions, isSupervisor } from '../test-process/runners/global-options.js'
import { serversOf } from '../test-process/runners/other-databases.js'
import { Supervisor } from '../test-process/supervisor/supervisor.js'
import type { TestDatabase } from '../test-process/supervisor/test-database.js'
import { asOneRun, type Exit, execute } from './run-command.js'
import { BAD_USAGE, type Verb } from './verb.js'

interface SetUp {
  readonly supervisor: Supervisor
  /** The module's own export of that name, which wins over the Supervisor's option. */
  readonly env?: EnvFunction
}

export const exec: Verb = {
  usage: 'exec [--supervisor MODULE | --migrations PATH] -- COMMAND...',
  summary: 'Leases one database, and runs a command whose variables name it.',
  flags: {
    '--supervisor MODULE':
      'a module that exports a Supervisor, as its default or as supervisor, and may export env',
    '--migrations PATH': 'SQL migrations. With neither flag, the database is empty',
  },
  takesCommand: true,
  async run(flags, command): Promise<number> {
    const [module, migrations] = [flags.get('--supervisor'), flags.get('--migrations')]
    if (module !== undefined && migrations !== undefined) {
      say('exec takes --supervisor or --migrations, but not both.')
      return BAD_USAGE
    }
    return asOneRun(async () => {
      const migrator = migrations === undefined ? undefined : sqlMigrations(migrations)
      return withLease(
        module === undefined ? { supervisor: new Supervisor({ migrator }) } : await load(module),
        command,
      )
    })
  },
}

async function withLease(
  { supervisor, env = supervisor.settings.env }: SetUp,
  command: readonly string[],
): Promise<Exit> {
  const db = await supervisor.acquireGlobal(env, {
    name: command.join(' '),
    onEnd: () => {},
    failed: () => false,
  })
  try {
    const change = redirection(variablesOf(db, env))
    for (const warning of change.warnings) say(warning)
    // The command may load these from a file that we do not know of.
    const variables = { ...process.env, ...change.undefinedNames, PGTEST_LEASE_URL: db.url }
    applyRedirection(change, variables)
    const exit = await executeGuarded(db, command, variables)
    await db.lease
      .release(exit !== 0 && db.lease.settings.keepFailed, 'ignore')
      .catch(error => say(messageOf(error)))
    return exit
  } finally {
    await supervisor.close()
  }
}

/** A command that has swallowed a refusal fails all the same. */
async function executeGuarded(
  db: TestDatabase,
  command: readonly string[],
  env: NodeJS.ProcessEnv,
): Promise<Exit> {
  const options = { policy: db.lease.settings.otherDatabases, during: 'tests', ...serversOf([db]) } as const
  let exit: Exit = 0
  await withGuard(options, async () => (exit = await execute(command, env))).catch(error => {
    if (codeOf(error) !== 'OTHER_DATABASE') throw error
    say(messageOf(error))
    exit ||= 1
  })
  return exit
}

async function load(module: string): Promise<SetUp> {
  const refuse = (why: string, cause?: unknown): never => {
    throw new PgtestError('INVALID_CONFIG', `--supervisor ${module}: ${why}`, cause)
  }
  if (!existsSync(module)) refuse(`there is no such file in ${process.cwd()}.`)
  const exported = await import(pathToFileURL(resolve(module)).href).catch(error => {
    const loader = /\.[cm]?ts$/.test(module)
      ? ' For TypeScript, use Node 22.18 or newer, or set NODE_OPTIONS=--import=tsx.'
      : ''
    return refuse(`it cannot be loaded (${messageOf(error)}).${loader}`, error)
  })
  // The exports of a CommonJS module may be only under `default`.
  const all = { ...exported.default, ...exported }
  const supervisor = [all.supervisor, exported.default, exported.default?.default].find(isSupervisor)
  checkOptions({ env: all.env }, 'exec')
  return {
    supervisor: supervisor ?? refuse('it must export a Supervisor, as its default or as supervisor.'),
    env: all.env,
  }
}

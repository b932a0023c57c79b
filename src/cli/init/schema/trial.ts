import { fork } from 'node:child_process'
import { once } from 'node:events'
import { join, resolve } from 'node:path'
import type { Login } from '../variables.js'

/** A table in which a tool notes the migrations that it has run. */
const JOURNAL = /migration|^SequelizeMeta$|schema_?(version|history)|_db_version$/i

export const NOT_LOADED = 'The file could not be loaded outside the runner.'

/** What `trial-main.ts` is to do. */
export interface TrialOrders {
  /** The module that makes the Supervisor. */
  readonly module: string
  /** The package that must compile TypeScript for it, as the runner would. */
  readonly compiler?: 'typescript' | 'tsx'
  /** The login of the developer's URL, in case it is that of a role which the migrations make. */
  readonly login?: Login
}

export interface Trial extends TrialOrders {
  readonly cwd: string
  readonly env: Readonly<Record<string, string>>
  /** If init picked the migrations, the only programs besides Node that they may start. */
  readonly programs?: readonly string[]
}

export interface Facts {
  readonly version: number
  readonly tables: readonly string[]
  /** What came of the login. It is undefined unless the migrations know its role. */
  readonly login?: 'works' | 'fails'
}

/** Builds the template and takes a lease. If that fails, the result is what the trial printed. */
export async function runTrial({ cwd, env, programs, ...orders }: Trial): Promise<Facts | string> {
  const watch = `--require ${JSON.stringify(join(__dirname, 'unseen-programs.js'))}`
  const watching = programs && {
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${watch}`,
    PGTEST_TRIAL_PROGRAMS: programs.join(' '),
  }
  const child = fork(join(__dirname, 'trial-main.js'), {
    cwd,
    execArgv: orders.compiler === 'tsx' ? ['--import', 'tsx'] : [],
    env: { ...process.env, ...env, ...watching },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  })
  let facts: Facts | undefined
  let printed = ''
  child.stderr?.on('data', chunk => (printed += chunk))
  child
    .on('message', message => (facts = message as Facts))
    .send({ ...orders, module: resolve(orders.module) })
  await once(child, 'close')
  const complaint = printed.replace(
    /^pgtest: (building|waiting for another process to build) the template.*\n/gm,
    '',
  )
  if (facts) process.stderr.write(complaint)
  return facts ?? (complaint.trim() || 'A migration ended the process.')
}

export function hasOwnTables({ tables }: Facts): boolean {
  return tables.some(name => !JOURNAL.test(name))
}

export function describeFacts({ version, tables: { length } }: Facts): string {
  return `Built the template on PostgreSQL ${version}, and leased a database with ${length} table${length === 1 ? '' : 's'}.`
}

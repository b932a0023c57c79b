import { once } from 'node:events'
import { constants } from 'node:os'
import { isatty } from 'node:tty'
import spawn from 'cross-spawn'
import { linkTo } from '../client/keeper-link.js'
import { newRunId } from '../client/run-id.js'
import { readSettings, type Settings } from '../config/settings.js'
import { codeOf, messageOf } from '../errors.js'
import { allKeeperDirectories, privateFolder } from '../keeper/keeper-directory.js'
import { formatReport } from '../report/format.js'
import { mergeReports, readReports } from '../report/report.js'
import { say } from '../support/say.js'
import type { Verb } from './verb.js'

const FORWARDED: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2']

export const run: Verb = {
  usage: 'run -- COMMAND...',
  summary: 'Runs a command whose processes share one pool, drops the pool, and exits as the command did.',
  takesCommand: true,
  async run(_flags, command): Promise<number> {
    const settings = readSettings()
    const runId = newRunId()
    const ending = await execute(command, runId)
    // The command's verdict stands even if this fails.
    await endRun(settings, runId).catch(error => say(messageOf(error)))
    if (typeof ending === 'number') return ending
    process.kill(process.pid, ending)
    return 128 + constants.signals[ending]
  },
}

/** The command may have used several servers and projects, so every keeper is told. */
async function endRun(settings: Settings, runId: string): Promise<void> {
  for (const directory of allKeeperDirectories(settings.cacheDir)) {
    const link = await linkTo(directory, settings)
    await link?.call('endRun', runId).catch(() => {})
    link?.close()
  }
  const reports = readReports(privateFolder(settings.cacheDir, 'reports')).filter(({ run }) => run === runId)
  if (reports.some(({ wanted }) => wanted)) say(formatReport(reports.reduce(mergeReports)))
  else if (settings.report) say('there is nothing to report: the command leased no database.')
}

/** Returns the command's exit status, or the signal that ended it. */
async function execute(
  [program = '', ...args]: readonly string[],
  runId: string,
): Promise<number | NodeJS.Signals> {
  const child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, PGTEST_RUN_ID: runId } })
  const forward = (signal: NodeJS.Signals): void => {
    // A terminal sends Ctrl-C to the command as well, and runners take a second one to mean "quit at once".
    if (signal !== 'SIGINT' || !isatty(0)) child.kill(signal)
  }
  for (const signal of FORWARDED) process.on(signal, forward)
  try {
    const [status, signal] = await once(child, 'exit')
    return status ?? signal
  } catch (error) {
    const missing = codeOf(error) === 'ENOENT'
    say(`cannot run "${program}": ${missing ? 'no such command on the PATH' : messageOf(error)}`)
    // As shells do.
    return missing ? 127 : 126
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward)
  }
}

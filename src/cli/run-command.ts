import { once } from 'node:events'
import { constants } from 'node:os'
import { isatty } from 'node:tty'
import spawn from 'cross-spawn'
import { codeOf, messageOf } from '../errors.js'
import { readSettings, type Settings } from '../shared/config/settings.js'
import { allKeeperDirectories, privateFolder } from '../shared/link/keeper-directory.js'
import { formatReport } from '../shared/report/format.js'
import { mergeReports, readReports } from '../shared/report/report.js'
import { say } from '../shared/support/say.js'
import { linkTo } from '../test-process/supervisor/keeper-link.js'
import { newRunId } from '../test-process/supervisor/run-id.js'

const FORWARDED: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2']

/** A command's exit status, or the signal that ended it. */
export type Exit = number | NodeJS.Signals

/** Makes this process and its children one run, and ends as the command that `work` runs did. */
export async function asOneRun(work: () => Promise<Exit>): Promise<number> {
  const settings = readSettings()
  const runId = (process.env.PGTEST_RUN_ID = newRunId())
  // The command's verdict stands even if this fails.
  const exit = await work().finally(() => endRun(settings, runId).catch(error => say(messageOf(error))))
  if (typeof exit === 'number') return exit
  process.kill(process.pid, exit)
  return 128 + constants.signals[exit]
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

/** Runs a command with our streams, and passes signals on to it. */
export async function execute(
  [program = '', ...args]: readonly string[],
  env: NodeJS.ProcessEnv,
): Promise<Exit> {
  const child = spawn(program, args, { stdio: 'inherit', env })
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

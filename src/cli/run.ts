import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { isatty } from 'node:tty'
import { codeOf, messageOf } from '../errors.js'
import { Run } from '../pool/run.js'
import { reap } from '../server/reap.js'
import { say } from '../support/say.js'
import { type Verb, withLocation } from './verb.js'

const FORWARDED: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2']
const STRAGGLERS_MS = 3000

export const run: Verb = {
  usage: 'run -- COMMAND...',
  summary: 'Runs a command whose processes share one pool, drops the pool, and exits as the command did.',
  takesCommand: true,
  async run(_flags, command): Promise<number> {
    const ending = await withLocation(async location => {
      const run = await Run.found(location)
      const ending = await execute(command, run.id)
      await run.server.close()
      // The command's verdict stands even if this fails.
      await reap(location, run.id, STRAGGLERS_MS).catch(error => say(messageOf(error)))
      await run.leave({ tidy: true })
      return ending
    })
    if (typeof ending === 'number') return ending
    process.kill(process.pid, ending)
    return 128 + constants.signals[ending]
  },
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

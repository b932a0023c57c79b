import { asOneRun, execute } from './run-command.js'
import type { Verb } from './verb.js'

export const run: Verb = {
  usage: 'run -- COMMAND...',
  summary: 'Runs a command whose processes share one pool, drops the pool, and exits as the command did.',
  takesCommand: true,
  run: (_flags, command) => asOneRun(() => execute(command, process.env)),
}

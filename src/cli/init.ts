import { print, type Verb } from './verb.js'

export const init: Verb = {
  usage: 'init [--dry-run] [--script NAME] [--migrations PATH] [-- COMMAND...]',
  summary: 'Sets this project up, and proves that the set-up works. Run again, it checks the set-up.',
  flags: {
    '--dry-run': 'only say what was found, and what would be written',
    '--script NAME': 'set up the runner and the configuration that this package script uses',
    '--migrations PATH': 'the migrations, or the files that COMMAND reads. With none, databases start empty',
  },
  takesCommand: 'after --',
  async run(flags, command): Promise<number> {
    const { initialize } = require('./init/initialize.js') as typeof import('./init/initialize.js')
    const options = {
      dryRun: flags.has('--dry-run'),
      script: flags.get('--script'),
      migrations: flags.get('--migrations'),
      command: command.length > 0 ? command : undefined,
    }
    return (await initialize(options, print)) ? 0 : 1
  },
}

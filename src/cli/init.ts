import { print, type Verb } from './verb.js'

export const init: Verb = {
  usage: 'init [--dry-run]',
  summary: 'Sets this project up, and proves that the set-up works.',
  flags: { '--dry-run': 'only say what was found, and what would be written' },
  async run(flags): Promise<number> {
    const { initialize } = require('./init/initialize.js') as typeof import('./init/initialize.js')
    return (await initialize(flags.has('--dry-run'), print)) ? 0 : 1
  },
}

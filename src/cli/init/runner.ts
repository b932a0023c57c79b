import { PgtestError } from '../../errors.js'
import { type Project, SOURCE, textOf } from './project.js'

/** By the name of its entry point. `configs` are in its order of preference, and `keys` lead to its set-up files. */
export const RUNNERS = {
  vitest: {
    command: /\bvitest(?![\w.-])/,
    configs: ['vitest.workspace', 'vitest.config', 'vite.config'],
    newConfig: 'vitest.config.mjs',
    keys: ['test', 'setupFiles'],
  },
  jest: {
    command: /\bjest(\.js)?(?![\w./-])/,
    configs: ['jest.config'],
    newConfig: 'jest.config.json',
    keys: ['setupFiles'],
  },
  mocha: {
    command: /\b_?mocha(?![\w./-])/,
    configs: ['.mocharc'],
    newConfig: '.mocharc.json',
    keys: ['require'],
  },
  node: { command: /\b(node|tsx)\b[^&|;\n]* --test(?!\S)/, configs: [], newConfig: 'package.json', keys: [] },
} as const

export type Runner = keyof typeof RUNNERS

const SIDE_BY_SIDE = /\b(concurrently|start-server-and-test|start-test|run-p|npm-run-all|wait-on)\b/
const SERVER =
  /\b((next|nuxt|nuxi|vite|remix|astro|nest) (dev|start|preview)|(node|tsx|nodemon) \S*(server|app|main)\b)|https?:/

/** The `test` script decides, or else the other scripts, the dependencies or the test files. */
export function findRunner(project: Project): Runner {
  const signs: ((runner: Runner) => boolean)[] = [
    runner => RUNNERS[runner].command.test(project.expanded('test')),
    runner => RUNNERS[runner].command.test(Object.values(project.scripts).join('\n')),
    runner => runner !== 'node' && project.uses(runner),
    runner => runner === 'node' && project.files(SOURCE).some(file => /['"]node:test['"]/.test(textOf(file))),
  ]
  const all = Object.keys(RUNNERS) as Runner[]
  const found = all.filter(signs.find(sign => all.some(sign)) ?? (() => false))
  if (found.length === 1) return found[0] as Runner
  const problem =
    found.length > 1
      ? `This package uses ${found.join(' and ')}. Let its "test" script run just one while you run init.`
      : 'This package uses none of Vitest, Jest, Mocha and node:test. In a workspace, run init in the package that has the tests. For another runner, see "Other runners" in the manual.'
  throw new PgtestError('INVALID_CONFIG', `init cannot tell which runner to set up. ${problem}`)
}

/** Whether the `test` script starts the application's server beside the runner. No set-up file reaches that process. */
export function startsServer(project: Project): boolean {
  const script = project.expanded('test')
  return SIDE_BY_SIDE.test(script) && SERVER.test(script)
}

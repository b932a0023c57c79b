// Finds the package's suites, and chooses those that use the database. A suite is one start of a runner by a script.
import { messageOf, PgtestError } from '../../../errors.js'
import { suggest } from '../../../shared/support/suggest.js'
import type { ImportGraph } from '../project/imports.js'
import { type Project, SOURCE, textOf } from '../project/project.js'
import { programName, type Step, stepsOfScript } from '../project/scripts.js'
import { type Answer, type Asker, filesOf, type Invocation } from './ask.js'
import { RUNNERS, type Runner } from './runners.js'

const TEST_SCRIPT = /test|spec|e2e|integration/
/** A script that is named so was made for the tests that need more than the code itself. */
const DEDICATED = /(^|[:_-])(integration|int|it|e2e|db|database|pg|postgres|api|functional)($|[:_-])/
/** The programs that start another one, whose name is among their arguments. */
const WRAPPER = /^(node|tsx|ts-node|bun|c8|nyc|dotenvx?|env-cmd|doppler|infisical|op|pgtest(-supervisor)?)$/

export interface Suite extends Invocation {
  /** The script that the user runs. There is none if the runner is known only as a dependency. */
  readonly script?: string
  /** All that the script starts, and the step among them that is the runner. */
  readonly steps: readonly Step[]
  readonly step: Step
  /** Whether the script also runs other scripts for tests, which makes this suite's own script the better one. */
  readonly isOneOfSeveral?: boolean
}

export interface AskedSuite extends Suite {
  /** What the runner says that it would do, or else why it could not say. */
  readonly answer?: Answer
  readonly failure?: string
  /** Whether its code loads a database driver. It is undefined if that cannot be told. */
  readonly usesDatabase?: boolean
}

export interface Choice {
  /** The suites to set up, the main one first. They have one runner. */
  readonly chosen: readonly [AskedSuite, ...AskedSuite[]]
  /** Other suites that may use the database too. */
  readonly others: readonly AskedSuite[]
}

/** The suites of one script, or else of every script that is named for tests. */
export function findSuites(project: Project, script?: string): Suite[] {
  const names = Object.keys(project.scripts)
  if (script !== undefined && !names.includes(script))
    throw new PgtestError(
      'INVALID_CONFIG',
      `package.json has no script "${script}".${suggest(script, names)}`,
    )
  const suitesOf = (name: string): Suite[] => {
    const steps = stepsOfScript(project.scripts, name)
    const called = project.scripts[name]?.match(/\btest:[\w:-]+/g) ?? []
    const rest = { script: name, steps, isOneOfSeveral: called.length > 1 }
    return steps.flatMap(step => suiteAt(step, project, rest) ?? [])
  }
  if (script !== undefined) return suitesOf(script)

  // Of two scripts that lead to one command, `test` or the one with the shorter name is the one to run.
  const tests = names.filter(name => TEST_SCRIPT.test(name) && !/^(pre|post)test/.test(name))
  const searches = [
    () => tests.sort((a, b) => a.length - b.length).flatMap(suitesOf),
    () => names.flatMap(suitesOf),
    () => bareSuites(project),
  ]
  for (const search of searches) {
    const suites = search()
    if (suites.length > 0) return suites
  }
  return []
}

export async function chooseSuites(
  suites: readonly Suite[],
  asker: Asker,
  graph: ImportGraph,
): Promise<Choice> {
  const asked: AskedSuite[] = []
  for (const suite of suites) asked.push(await askAbout(suite, asker, graph))
  const ranked = asked.toSorted((a, b) => rankOf(b) - rankOf(a))
  const main = ranked[0] as AskedSuite
  const testsOf = ({ answer }: AskedSuite): string[] => answer?.projects.flatMap(({ tests }) => tests) ?? []
  const mainTests = new Set(testsOf(main))
  const sharesTests = (suite: AskedSuite): boolean => testsOf(suite).some(file => mainTests.has(file))
  const isChosen = (suite: AskedSuite): boolean =>
    suite.runner === main.runner &&
    (sharesTests(suite) ||
      !main.answer ||
      (suite.usesDatabase === true && (isDedicated(suite) || !isDedicated(main))))
  const rest = ranked.slice(1)
  const others = rest.filter(suite => !isChosen(suite) && suite.usesDatabase !== false)
  const isFirstWithItsTests = (suite: AskedSuite, index: number): boolean =>
    others.findIndex(one => one.runner === suite.runner && testsOf(one)[0] === testsOf(suite)[0]) === index
  return { chosen: [main, ...rest.filter(isChosen)], others: others.filter(isFirstWithItsTests) }
}

async function askAbout(suite: Suite, asker: Asker, graph: ImportGraph): Promise<AskedSuite> {
  try {
    const answer = await asker.ask(suite)
    const files = filesOf(answer)
    // A browser's tests reach the database through a server, which they do not import.
    const isKnown = files.length > 0 && suite.runner !== 'playwright' && suite.runner !== 'cypress'
    return { ...suite, answer, usesDatabase: isKnown ? graph.reachesDatabase(files) : undefined }
  } catch (error) {
    return { ...suite, failure: messageOf(error) }
  }
}

/** What its code loads counts most, and then its name. */
function rankOf(suite: AskedSuite): number {
  const byCode = { true: 4, undefined: 1, false: 0 }[`${suite.usesDatabase}` as const]
  return (
    byCode + (isDedicated(suite) ? 2 : 0) + (suite.isOneOfSeveral ? -0.5 : suite.script === 'test' ? 0.5 : 0)
  )
}

function isDedicated({ script = '' }: Suite): boolean {
  return DEDICATED.test(script)
}

function suiteAt(
  step: Step,
  project: Project,
  rest: Pick<Suite, 'script' | 'steps' | 'isOneOfSeveral'>,
): Suite | undefined {
  const { words, cwd, env } = step
  const names = (WRAPPER.test(programName(words[0])) ? words : words.slice(0, 1)).map(programName)
  const found = (runner: Runner, at: number): Suite => ({
    ...rest,
    step,
    runner,
    args: words.slice(at),
    cwd,
    env,
  })
  for (const [runner, { programs }] of Object.entries(RUNNERS) as [
    Runner,
    { programs: readonly string[] },
  ][]) {
    const at = names.findIndex(name => programs.includes(name)) + 1
    if (at > 0 && runsTests(runner, words.slice(at))) return found(runner, at)
  }
  const isJapa = project.uses('@japa/runner') && /\bace(\.js)? test\b|\bbin\/test\./.test(words.join(' '))
  return isJapa ? found('japa', words.length) : undefined
}

function runsTests(runner: Runner, args: readonly string[]): boolean {
  if (runner === 'node') return args.includes('--test')
  if (runner === 'bun' || runner === 'playwright') return args.find(arg => !arg.startsWith('-')) === 'test'
  return !/^(bench|typecheck|install|verify|report)$/.test(args[0] ?? '')
}

/** For a package whose scripts start no runner: those that it depends on, or that its tests import. */
function bareSuites(project: Project): Suite[] {
  const imports = (name: string): boolean =>
    project.files(SOURCE).some(file => new RegExp(`['"]${name}['"]`).test(textOf(file)))
  const commands = [
    ...(['vitest', 'jest', 'mocha', 'tap'] as const).filter(name => project.uses(name)).map(name => [name]),
    ...(project.uses('@playwright/test') ? [['playwright', 'test']] : []),
    ...(imports('node:test') ? [['node', '--test']] : []),
    ...(imports('bun:test') ? [['bun', 'test']] : []),
  ]
  return commands.flatMap(words => {
    const step = { words, env: {}, cwd: '.', place: 'package.json' }
    return suiteAt(step, project, { steps: [step] }) ?? []
  })
}

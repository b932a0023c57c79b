import { posix } from 'node:path'
import { PgtestError } from '../../errors.js'
import { ImportGraph, isDriver } from './project/imports.js'
import { PackageManager } from './project/package-manager.js'
import { dependenciesOf, manifestIn, OF_TESTS, PACKAGE, Project, SOURCE, textOf } from './project/project.js'
import { Asker, filesOf, versionOf } from './runners/ask.js'
import { RUNNERS, type Runner } from './runners/runners.js'
import { type AskedSuite, type Choice, chooseSuites, findSuites } from './runners/suites.js'
import { findVariables, type Variables } from './variables.js'

const SIDE_BY_SIDE = /^(concurrently|start-server-and-test|start-test|run-p|npm-run-all2?|wait-on)\b/m
const SERVER =
  /^((next|nuxt|nuxi|vite|remix|astro|nest) (dev|start|preview)|(node|tsx|nodemon) \S*(server|app|main)\b)|https?:/m

/** What init knows of a package before it tries anything. */
export interface Survey extends Choice {
  readonly project: Project
  readonly manager: PackageManager
  readonly graph: ImportGraph
  readonly asker: Asker
  /** The script that the user has named with a flag. */
  readonly askedScript?: string
  readonly runner: Runner
  readonly main: AskedSuite
  /** The project's code that the chosen suites load in their tests' processes. */
  readonly loaded: readonly string[]
  /** The files that the runner loads once for the whole run, where no set-up file reaches. */
  readonly globalFiles: readonly string[]
  readonly variables: Variables
  /** Whether the script starts the application's server beside the runner. The run then has one database. */
  readonly startsServer: boolean
}

export async function survey(script: string | undefined): Promise<Survey> {
  const project = new Project()
  const manager = new PackageManager(project)
  const graph = new ImportGraph(project)
  const asker = new Asker()
  const suites = findSuites(project, script)
  if (suites.length === 0) throw noSuite(project, manager, script)
  const choice = await chooseSuites(suites, asker, graph)
  const [main] = choice.chosen
  const isRootOfOthers = project.workspace === '.' && testedPackages(project).length > 0 && !main.usesDatabase
  if (isRootOfOthers && script === undefined) throw noSuite(project, manager)
  requireUsable(main)

  const answers = choice.chosen.flatMap(({ answer }) => answer ?? [])
  const loaded = graph.loadedBy(
    main.answer ? answers.flatMap(filesOf) : project.files(SOURCE).filter(file => OF_TESTS.test(file)),
  )
  const commands = main.steps.map(({ words }) => words.join(' ')).join('\n')
  return {
    ...choice,
    ...{ project, manager, graph, asker, main, loaded },
    askedScript: script,
    runner: main.runner,
    globalFiles: [...new Set(answers.flatMap(({ globalFiles }) => globalFiles))],
    variables: findVariables(project, loaded),
    startsServer: SIDE_BY_SIDE.test(commands) && SERVER.test(commands),
  }
}

function requireUsable({ runner, answer, cwd }: AskedSuite): void {
  const { title, oldest } = RUNNERS[runner]
  const version = versionOf(runner)
  if (oldest && version && version.localeCompare(oldest, 'en', { numeric: true }) < 0)
    throw refusal(
      `This package has ${title} ${version}, and the oldest that can load a set-up is ${oldest}. Upgrade ${title}, and run init again.`,
    )

  // That pool's configuration does not load without its runtime, so the runner may have given no answer.
  const isOnWorkers = textOf(answer?.configFile ?? posix.join(cwd, 'package.json')).includes(
    '@cloudflare/vitest-pool-workers',
  )
  const obstacles = answer?.projects.map(({ obstacle }) => obstacle) ?? []
  const obstacle =
    isOnWorkers && runner === 'vitest'
      ? 'its tests run in the Cloudflare Workers runtime, which cannot load this package'
      : obstacles.every(Boolean) && obstacles[0]
  if (obstacle)
    throw refusal(
      `init cannot set up this ${title} suite, since ${obstacle}. For another script, use --script NAME. To give the whole run one database, use ${PACKAGE} exec.`,
    )
}

function noSuite(project: Project, manager: PackageManager, script?: string): PgtestError {
  const packages = script === undefined ? testedPackages(project) : []
  if (packages.length > 0) {
    const lines = packages.map(folder => `\n    cd ${folder} && ${manager.exec(`${PACKAGE} init`)}`)
    return refusal(
      `This folder is the root of other packages. Run init in one that has tests and a database:${lines.join('')}\nFor the tests of this folder itself, use --script NAME.`,
    )
  }
  const titles = Object.values(RUNNERS).map(({ title }) => title)
  return refusal(
    `${script === undefined ? 'No script of this package starts' : `The script "${script}" starts none of`} ${titles.join(', ')}. ` +
      'Name a script that does with --script NAME, or run init in the package that has the tests. For another runner, see "Other runners" in the manual.',
  )
}

/** The packages below this one that have a script for tests, and a driver of their own or through a sibling. */
function testedPackages({ packages }: Project): string[] {
  const manifests = new Map(packages.map(folder => [folder, manifestIn(folder)]))
  const withDriver = [...manifests.values()].filter(manifest => dependenciesOf(manifest).some(isDriver))
  return [...manifests].flatMap(([folder, manifest]) => {
    const hasTests = Object.keys(manifest.scripts ?? {}).some(name => /test|e2e/.test(name))
    const hasDatabase = withDriver.some(
      one => one === manifest || dependenciesOf(manifest).includes(one.name ?? ''),
    )
    return hasTests && hasDatabase ? folder : []
  })
}

function refusal(message: string): PgtestError {
  return new PgtestError('INVALID_CONFIG', message)
}

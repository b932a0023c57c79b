// Asks a runner what it would do, given a script's own arguments: which tests it would run, after which set-up files,
// and with what settings. Each runner's own loader answers, so a configuration may be written in any way. No test and
// no set-up file is run.
import { existsSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, posix, resolve } from 'node:path'
import { globSync, isDynamicPattern } from 'tinyglobby'
import { parse as parseYaml } from 'yaml'
import { foldersUpFrom } from '../../../shared/config/project.js'
import { resolveFile } from '../project/imports.js'
import { installedFolder, manifestIn, relativePath, textOf } from '../project/project.js'
import { programOf, runTool } from '../project/tools.js'
import { RUNNERS, type Runner } from './runners.js'

/** One start of a runner. */
export interface Invocation {
  readonly runner: Runner
  readonly args: readonly string[]
  readonly cwd: string
  readonly env: Readonly<Record<string, string>>
}

export interface Answer {
  readonly configFile?: string
  /** A runner that has no projects answers with one. */
  readonly projects: readonly TestProject[]
  /** The files that run once, before or after all the tests. */
  readonly globalFiles: readonly string[]
  /** Everything else, in the runner's own form. An edit must leave it as it was. */
  readonly settings: unknown
}

export interface TestProject {
  readonly name?: string
  /** The folder from which it finds its set-up files. */
  readonly root: string
  readonly configFile?: string
  readonly tests: readonly string[]
  /** In the order in which they run. A package, such as `tsx`, may be given by its name. */
  readonly setUpFiles: readonly string[]
  /** Whether its tests run in an imitation of a browser, such as jsdom. */
  readonly imitatesBrowser?: boolean
  /** Why its tests cannot load our set-up file, if they cannot. */
  readonly obstacle?: string
  /** Vitest's `sequence`. */
  readonly sequence?: { readonly hooks?: string; readonly setupFiles?: string }
}

/** These change nothing that we ask about, and some would keep the runner from exiting. */
const INTERACTIVE = /^(--(watch(All)?|ui|open|debug|headed|coverage|inspect(-brk)?)(=.*)?|-w)$/
const NODE_TESTS = ['**/{test,test-*,*[._-]test}.?(c|m)[jt]s', '**/test/**/*.?(c|m)[jt]s']
const NAMED_TESTS = ['**/*[._]{test,spec}.?(c|m)[jt]s?(x)']

/** Keeps each answer until a file changes, since several scripts often start a runner in the same way. */
export class Asker {
  readonly #answers = new Map<string, Promise<Answer>>()

  ask({ runner, args, cwd, env }: Invocation): Promise<Answer> {
    const plainArgs = args.filter(arg => !INTERACTIVE.test(arg) && !arg.startsWith('$'))
    const invocation = { runner, args: plainArgs, cwd, env }
    const key = JSON.stringify(invocation)
    if (!this.#answers.has(key)) this.#answers.set(key, ask(invocation))
    return this.#answers.get(key) as Promise<Answer>
  }

  forget(): void {
    this.#answers.clear()
  }
}

/** The tests and set-up files of an answer. */
export function filesOf({ projects }: Answer): string[] {
  return projects.flatMap(({ tests, setUpFiles }) => [...setUpFiles.filter(isOwnFile), ...tests])
}

/** Whether a set-up file is the project's own code, which may import the application. */
export function isOwnFile(file: string): boolean {
  return !file.includes('node_modules/') && existsSync(file)
}

export function versionOf(runner: Runner): string | undefined {
  const name = RUNNERS[runner].package
  const folder = name && installedFolder(name)
  return folder ? manifestIn(folder).version : undefined
}

/** The values of a flag, whether they are written after a space or after `=`. */
export function valuesOf(args: readonly string[], ...flags: string[]): string[] {
  return args.flatMap((arg, index) => {
    const [flag = '', ...value] = arg.split('=')
    return flags.includes(flag) ? (value.length > 0 ? value.join('=') : (args[index + 1] ?? [])) : []
  })
}

async function ask(given: Invocation): Promise<Answer> {
  const defaults = RUNNERS[given.runner].setsNodeEnv && !process.env.NODE_ENV && { NODE_ENV: 'test' }
  const own = Object.entries(given.env).filter(([, value]) => !value.includes('$'))
  const invocation = { ...given, env: { ...defaults, ...Object.fromEntries(own) } }
  const answer = await WAYS[given.runner](invocation)

  const path = (file: string): string => relativePath(resolve(given.cwd, file))
  const module = (name: string): string => resolveFile(path(name)) ?? name
  return {
    ...answer,
    configFile: answer.configFile && path(answer.configFile),
    globalFiles: [...new Set(answer.globalFiles.map(module))],
    projects: answer.projects.map(project => ({
      ...project,
      root: path(project.root),
      configFile: project.configFile && path(project.configFile),
      tests: project.tests.map(path).sort(),
      setUpFiles: project.setUpFiles.map(module),
    })),
  }
}

const WAYS: Readonly<Record<Runner, (invocation: Invocation) => Promise<Answer> | Answer>> = {
  vitest: askLoader,
  mocha: askLoader,
  jest: askJest,
  tap: askTap,
  bun: askBun,
  playwright: askPlaywright,
  // node:test has no configuration but its arguments.
  node: ({ args, cwd }) => {
    const setUpFiles = preloadsOf(args)
    const named = args.filter(arg => !arg.startsWith('-') && !setUpFiles.includes(arg))
    const tests = matching(named, cwd)
    return oneProject(tests.length > 0 ? tests : matching(NODE_TESTS, cwd), setUpFiles)
  },
  // init edits nothing for these, so it only needs to know roughly which code they load.
  cucumber: ({ cwd }) => oneProject(matching(['{features,test,tests}/**/*.?(c|m)[jt]s'], cwd), []),
  japa: ({ cwd }) => oneProject(matching([...NAMED_TESTS, 'tests/bootstrap.[jt]s'], cwd), []),
  ava: ({ cwd }) => oneProject(matching([...NAMED_TESTS, ...NODE_TESTS], cwd), []),
  cypress: () => oneProject([], []),
}

/** Vitest and Mocha have no command that prints their configuration, so a process of ours calls their loaders. */
async function askLoader(invocation: Invocation): Promise<Answer> {
  const { runner, args } = invocation
  const folder = installedFolder(runner)
  if (!folder) throw new Error(`${runner} is not installed.`)
  const command = [process.execPath, join(__dirname, 'loader-main.js'), runner, folder, ...args]
  return jsonIn(await runTool(command, invocation))
}

async function askJest(invocation: Invocation): Promise<Answer> {
  interface Config {
    displayName?: { name: string }
    rootDir: string
    testEnvironment: string
    testRunner: string
    setupFiles: string[]
    globalSetup?: string
    globalTeardown?: string
    setupFilesAfterEnv: string[]
  }
  const { args, cwd } = invocation
  const jest = (...flags: string[]): Promise<string> =>
    runTool([...programOf('jest'), ...flags, '--watchman=false', ...args], invocation)
  const [shown, listed] = await Promise.all([jest('--showConfig'), jest('--listTests')])
  const { configs, globalConfig } = jsonIn<{ configs: Config[]; globalConfig: Partial<Config> }>(shown)
  const tests = listed.split(/\r?\n/).filter(existsSync)
  const [named] = valuesOf(args, '--config', '-c')
  return {
    configFile: named ?? jestConfigIn(resolve(cwd)),
    globalFiles: [globalConfig, ...configs].flatMap(one =>
      [one.globalSetup ?? [], one.globalTeardown ?? []].flat(),
    ),
    projects: configs.map(config => ({
      name: config.displayName?.name,
      root: config.rootDir,
      configFile: configs.length > 1 ? jestConfigIn(config.rootDir) : undefined,
      // Jest does not say which project a test belongs to.
      tests: configs.length > 1 ? tests.filter(file => file.startsWith(config.rootDir)) : tests,
      setUpFiles: [...config.setupFiles, ...config.setupFilesAfterEnv],
      imitatesBrowser: /jsdom|happy-dom/.test(config.testEnvironment),
      obstacle: config.testRunner.includes('jest-jasmine2')
        ? 'it uses jest-jasmine2. Remove the testRunner setting'
        : undefined,
    })),
    // A project's id is a hash of the path of its configuration file.
    settings: { globalConfig, configs: configs.map(config => ({ ...config, id: undefined })) },
  }
}

/** Jest does not say which file it has read. It looks upwards, as far as the nearest package.json. */
function jestConfigIn(start: string): string | undefined {
  for (const folder of foldersUpFrom(start)) {
    const [file] = globSync('jest.config.*', { cwd: folder, absolute: true })
    if (file || 'jest' in manifestIn(folder)) return file ?? join(folder, 'package.json')
    if (existsSync(join(folder, 'package.json'))) break
  }
  return undefined
}

async function askTap(invocation: Invocation): Promise<Answer> {
  const { args, cwd } = invocation
  const isOld = Number.parseInt(versionOf('tap') ?? '', 10) < 18
  const own = args[0] === 'run' ? args.slice(1) : args
  const tap = (...words: string[]): Promise<string> =>
    runTool([...programOf('tap'), ...words, ...own], invocation)
  const settings = parseYaml(await (isOld ? tap('--dump-config') : tap('config', 'list')))
  const named = matching(
    own.filter(arg => !arg.startsWith('-')),
    cwd,
  )
  const tests = named.length > 0 ? named : matching(settings.include ?? [...NODE_TESTS, ...NAMED_TESTS], cwd)
  const compilers = isOld && settings.ts ? ['ts-node/register'] : []
  return {
    ...oneProject(tests, [...compilers, ...preloadsOf(settings['node-arg'] ?? [])]),
    configFile: existsSync(join(cwd, '.taprc'))
      ? '.taprc'
      : 'tap' in manifestIn(cwd)
        ? 'package.json'
        : undefined,
    globalFiles: [settings.before ?? [], settings.after ?? []].flat(),
    settings,
  }
}

/** Bun cannot print its settings, but it can parse its own file. It does so elsewhere, where no preload applies. */
async function askBun({ args, cwd }: Invocation): Promise<Answer> {
  const configFile = valuesOf(args, '--config', '-c')[0] ?? 'bunfig.toml'
  const script = 'console.log(JSON.stringify(Bun.TOML.parse(await Bun.stdin.text()), null, 1))'
  const input = textOf(posix.join(cwd, configFile))
  const settings = jsonIn<{ test?: { preload?: string | string[] } }>(
    await runTool(['bun', '--eval', script], { cwd: tmpdir(), input }),
  )
  const setUpFiles = [settings.test?.preload ?? [], valuesOf(args, '--preload', '-r')].flat()
  return { ...oneProject(matching(NAMED_TESTS, cwd), setUpFiles), configFile, settings }
}

/** Playwright loads each test file that it lists, so it is given a filter that matches none. */
async function askPlaywright(invocation: Invocation): Promise<Answer> {
  interface Config {
    configFile?: string
    globalSetup?: string
    globalTeardown?: string
    projects: { testDir: string }[]
  }
  const named = valuesOf(invocation.args, '--config', '-c').flatMap(file => ['--config', file])
  const command = [
    ...programOf('@playwright/test', 'playwright'),
    'test',
    '--list',
    '--reporter=json',
    ...named,
    'no/such/file',
  ]
  const { config } = jsonIn<{ config: Config }>(await runTool(command, { ...invocation, mayFail: true }))
  const patterns = [...NAMED_TESTS, '**/*.{setup,e2e}.?(c|m)[jt]s']
  const tests = config.projects.flatMap(({ testDir }) => matching(patterns, testDir))
  return {
    ...oneProject([...new Set(tests)], []),
    configFile: config.configFile,
    globalFiles: [config.globalSetup ?? [], config.globalTeardown ?? []].flat(),
    settings: config,
  }
}

/** Node loads every file of `--require` before any of `--import`. */
function preloadsOf(args: readonly string[]): string[] {
  return [...valuesOf(args, '--require', '-r'), ...valuesOf(args, '--import')]
}

function oneProject(tests: readonly string[], setUpFiles: readonly string[]): Answer {
  return { projects: [{ root: '.', tests, setUpFiles }], globalFiles: [], settings: {} }
}

/** The code that these globs, files and folders hold. */
function matching(patterns: readonly string[], cwd: string): string[] {
  const usable = patterns.filter(one => isDynamicPattern(one) || existsSync(resolve(cwd, one)))
  if (usable.length === 0) return []
  const ignore = ['**/node_modules', 'dist']
  return globSync(usable, { cwd, absolute: true, ignore }).filter(file => /\.[cm]?[jt]sx?$/.test(file))
}

/** A configuration may print something of its own, so the answer is the last object that begins a line. */
function jsonIn<T>(output: string): T {
  const start = [...output.matchAll(/^\{/gm)].at(-1)?.index
  return JSON.parse(output.slice(start, output.lastIndexOf('}') + 1))
}

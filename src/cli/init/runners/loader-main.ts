// Prints what Vitest or Mocha would do with these arguments. It is a process of its own, because their loaders run the
// project's configuration, and keep what they have loaded.
import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { messageOf } from '../../../errors.js'
import type { Answer, TestProject } from './ask.js'

const DEEPEST_SETTING = 6

interface Configured {
  readonly config: {
    readonly name?: string
    readonly root: string
    readonly pool?: string
    readonly environment?: string
    readonly browser?: { readonly enabled?: boolean }
    readonly sequence?: TestProject['sequence']
    readonly setupFiles: string[]
    readonly globalSetup?: string[]
  }
  /** It is `server` before Vitest 3. */
  readonly vite?: { readonly config: { readonly configFile?: string } }
  readonly server?: Configured['vite']
}

interface VitestProject extends Configured {
  globTestFiles(filters: string[]): Promise<string[] | { testFiles: string[] }>
}

async function askVitest(folder: string, args: string[]): Promise<Answer> {
  const api = await import(pathToFileURL(join(folder, 'dist/node.js')).href)
  const { filter, options } = api.parseCLI(['vitest', ...args])
  process.env.VITEST = process.env.TEST = 'true'
  const given = { ...options, watch: false, run: true }
  // Vitest 1 to 4 take a mode first.
  const vitest: Configured & { projects: VitestProject[] } = await api.createVitest('test', given)
  const configFileOf = ({ vite, server }: Configured): string | undefined =>
    (vite ?? server)?.config.configFile
  const all = [vitest, ...vitest.projects]

  const describe = async (project: VitestProject): Promise<TestProject> => {
    const { name, root, setupFiles, environment = 'node', sequence } = project.config
    const found = await project.globTestFiles(filter)
    return {
      name: name || undefined,
      root,
      configFile: configFileOf(project),
      tests: Array.isArray(found) ? found : found.testFiles,
      setUpFiles: setupFiles,
      imitatesBrowser: environment !== 'node',
      obstacle: obstacleOf(project),
      sequence: { hooks: sequence?.hooks, setupFiles: sequence?.setupFiles },
    }
  }
  return {
    configFile: configFileOf(vitest),
    projects: await Promise.all(vitest.projects.map(describe)),
    globalFiles: all.flatMap(({ config }) => config.globalSetup ?? []),
    settings: all.map(({ config }) => plain(config)),
  }
}

function obstacleOf({ config: { browser, pool = '' } }: Configured): string | undefined {
  if (browser?.enabled) return 'its tests run in a browser'
  if (pool.startsWith('vm')) return `the pool "${pool}" cannot load the set-up file. Use "forks" or "threads"`
  return /cloudflare/.test(pool)
    ? 'its tests run in the Cloudflare Workers runtime, which cannot load this package'
    : undefined
}

function askMocha(folder: string, args: string[]): Answer {
  // Mocha 12 has renamed these files.
  const load = (name: string) =>
    createRequire(__filename)(
      ['js', 'cjs'].map(end => join(folder, `lib/cli/${name}.${end}`)).find(existsSync) ?? name,
    )
  const settings = load('options').loadOptions(args)
  const list = (value: unknown): string[] => [value ?? []].flat() as string[]
  const found = load('collect-files')({
    ignore: list(settings.ignore),
    extension: list(settings.extension ?? ['js', 'cjs', 'mjs']),
    file: list(settings.file),
    recursive: settings.recursive,
    spec: settings._.length > 0 ? settings._.map(String) : ['./test'],
  })
  const [, named] = /(?:^| )--config[ =](\S+)/.exec(args.join(' ')) ?? []
  const isInManifest =
    existsSync('package.json') && 'mocha' in createRequire(__filename)(join(process.cwd(), 'package.json'))
  return {
    configFile: named ?? load('config').findConfig() ?? (isInManifest ? 'package.json' : undefined),
    projects: [{ root: '.', tests: found.files ?? found, setUpFiles: list(settings.require) }],
    globalFiles: [],
    settings: plain(settings),
  }
}

/** A copy that JSON can hold. Plugins make a configuration circular, so it ends at a fixed depth. */
function plain(value: unknown, depth = 0): unknown {
  if (value instanceof RegExp || typeof value === 'bigint') return String(value)
  if (typeof value !== 'object' || value === null) return value
  if (depth === DEEPEST_SETTING) return undefined
  if (Array.isArray(value)) return value.map(item => plain(item, depth + 1))
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item, depth + 1)]))
}

const [runner, folder = '', ...args] = process.argv.slice(2)
Promise.resolve()
  .then(() => (runner === 'vitest' ? askVitest : askMocha)(folder, args))
  .then(
    answer => process.stdout.write(`\n${JSON.stringify(answer)}\n`, () => process.exit(0)),
    error => process.stderr.write(`${messageOf(error)}\n`, () => process.exit(1)),
  )

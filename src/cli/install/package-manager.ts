import { once } from 'node:events'
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import spawn from 'cross-spawn'
import { messageOf, PgtestError } from '../../errors.js'

const MANAGERS = ['micromamba', 'pixi', 'mamba', 'conda'] as const
const CHANNEL = 'conda-forge'
const WINDOWS = process.platform === 'win32'
/** conda-forge builds PostgreSQL for Windows on x64 only, which Windows on ARM emulates. */
const WINDOWS_PLATFORM = 'win-64'
/** In the words of micromamba and mamba, of pixi, and of conda. */
const UNSOLVABLE = /Could not solve for|Cannot solve the request|PackagesNotFound|Unsatisfiable/

/** The downloads are removed afterwards, so no installed file may be a symbolic link to one. These win over a .condarc. */
const NO_SYMBOLIC_LINKS = {
  MAMBA_ALWAYS_SOFTLINK: 'false',
  MAMBA_ALLOW_SOFTLINKS: 'false',
  CONDA_ALWAYS_SOFTLINK: 'false',
  CONDA_ALLOW_SOFTLINKS: 'false',
}
/** The arguments that make each manager print whether it is in offline mode. pixi has no such mode. */
const SHOW_OFFLINE: Partial<Record<PackageManager['name'], string[]>> = {
  micromamba: ['config', 'list', 'offline'],
  mamba: ['config', 'list', 'offline'],
  conda: ['config', '--show', 'offline'],
}
const ANSWER_MS = 30_000

const HOW_TO_GET_ONE: Readonly<Record<string, string>> = {
  darwin: 'Install one with: brew install micromamba',
  win32: 'Install one with: winget install prefix-dev.pixi',
}

export interface PackageManager {
  readonly name: (typeof MANAGERS)[number]
  readonly path: string
}

/** The first of conda-forge's package managers that is on the PATH. */
export function findPackageManager(): PackageManager {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean)
  const endings = WINDOWS ? ['.exe', '.bat'] : ['']
  for (const name of MANAGERS) {
    const path = folders
      .flatMap(folder => endings.map(ending => join(folder, name + ending)))
      .find(existsSync)
    if (path) return { name, path }
  }
  const how =
    HOW_TO_GET_ONE[process.platform] ??
    'micromamba is a single program that needs no root. To get it, see ' +
      'https://mamba.readthedocs.io/en/latest/installation/micromamba-installation.html'
  throw new PgtestError(
    'EMBEDDED_SERVER_FAILED',
    `pgtest install needs one of ${MANAGERS.join(', ')} on the PATH, and found none. ${how}`,
  )
}

/**
 * Installs packages somewhere in an empty folder, and shows the manager's output on stderr. Returns the folder of
 * their programs, or `undefined` if conda-forge has no such combination.
 */
export async function installPackages(
  manager: PackageManager,
  specs: readonly string[],
  folder: string,
  signal?: AbortSignal,
): Promise<string | undefined> {
  // With downloads of its own, an install that is killed, or runs beside another, cannot spoil the user's.
  const downloads = join(folder, 'downloads')
  const env = {
    ...process.env,
    CONDA_PKGS_DIRS: downloads,
    PIXI_CACHE_DIR: downloads,
    ...NO_SYMBOLIC_LINKS,
    ...(WINDOWS && { CONDA_SUBDIR: WINDOWS_PLATFORM }),
  }
  const { prefix, commands } = (manager.name === 'pixi' ? planForPixi : planForConda)(specs, folder)
  for (const args of commands) {
    const { failure, complaints } = await run(manager, args, { cwd: folder, env }, signal)
    signal?.throwIfAborted()
    if (failure === undefined) continue
    if (isOffline(manager)) throw offline(manager)
    if (UNSOLVABLE.test(complaints)) return undefined
    throw new PgtestError(
      'EMBEDDED_SERVER_FAILED',
      `${manager.path} failed (${failure}), and nothing was installed. Check its output above, and that ` +
        'conda-forge can be reached from here. Then run this command again.',
    )
  }
  rmSync(downloads, { recursive: true, force: true })
  return join(prefix, WINDOWS ? 'Library' : '', 'bin')
}

/** In offline mode a manager sees no package, and says so in the same words as when a package does not exist. */
function isOffline({ name, path }: PackageManager): boolean {
  const args = SHOW_OFFLINE[name]
  if (!args) return false
  const { stdout } = spawn.sync(path, args, { encoding: 'utf8', timeout: ANSWER_MS })
  return /^offline: true\b/im.test(stdout ?? '')
}

function offline({ name }: PackageManager): PgtestError {
  const variable = name === 'conda' ? 'CONDA_OFFLINE' : 'MAMBA_OFFLINE'
  return new PgtestError(
    'EMBEDDED_SERVER_FAILED',
    `${name} is in offline mode, so nothing was installed. Run this command again with ${variable}=false.`,
  )
}

interface Plan {
  readonly prefix: string
  readonly commands: readonly string[][]
}

function planForConda(specs: readonly string[], folder: string): Plan {
  const prefix = join(folder, 'env')
  const channel = ['--override-channels', '--channel', CHANNEL]
  return { prefix, commands: [['create', '--yes', '--prefix', prefix, ...channel, ...specs]] }
}

function planForPixi(specs: readonly string[], folder: string): Plan {
  // The user's own configuration may keep environments elsewhere.
  mkdirSync(join(folder, '.pixi'))
  writeFileSync(join(folder, '.pixi', 'config.toml'), 'detached-environments = false\n')
  const platform = WINDOWS ? ['--platform', WINDOWS_PLATFORM] : []
  return {
    prefix: join(folder, '.pixi', 'envs', 'default'),
    commands: [
      ['init', '--channel', CHANNEL, ...platform, folder],
      ['add', '--verbose', '--manifest-path', join(folder, 'pixi.toml'), ...specs],
    ],
  }
}

/** Resolves only once the program has ended, so that its folder can be removed. */
async function run(
  { path }: PackageManager,
  args: string[],
  options: { cwd: string; env: NodeJS.ProcessEnv },
  signal?: AbortSignal,
): Promise<{ failure?: string; complaints: string }> {
  const child = spawn(path, args, { ...options, stdio: ['ignore', process.stderr, 'pipe'] })
  let complaints = ''
  child.stderr?.on('data', chunk => {
    complaints += chunk
    process.stderr.write(chunk)
  })
  const stop = (): boolean => child.kill('SIGKILL')
  signal?.addEventListener('abort', stop)
  const failure = await once(child, 'close').then(
    ([status, ending]) => (status === 0 ? undefined : (ending ?? `exit status ${status}`)),
    messageOf,
  )
  signal?.removeEventListener('abort', stop)
  return { failure, complaints }
}

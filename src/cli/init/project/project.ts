import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join, posix, relative, resolve, sep } from 'node:path'
import { globSync } from 'tinyglobby'
import { messageOf, PgtestError } from '../../../errors.js'
import { foldersUpFrom } from '../../../shared/config/project.js'
import { readTextFile } from '../../../shared/text/decode.js'

export const PACKAGE = 'pgtest-supervisor'
export const SOURCE = /(?<!\.d)\.[cm]?[jt]sx?$/
/** The paths of tests, and of the code that only tests load. */
export const OF_TESTS =
  /(^|\/)(_*tests?_*|specs?|e2e|cypress|features|fixtures)(?![a-z])|[.-](test|spec|steps)\.|(^|\/)(jest|vitest)\.(?!config)/i
const GENERATED = ['**/node_modules', '**/.*/*/**', '{dist,build,out,coverage,vendor,.next,.git}']

export interface Manifest {
  readonly name?: string
  readonly version?: string
  readonly type?: string
  readonly bin?: string | Readonly<Record<string, string>>
  readonly packageManager?: string
  readonly workspaces?: unknown
  readonly scripts?: Readonly<Record<string, string>>
  readonly dependencies?: object
  readonly devDependencies?: object
}

/** The package in the working directory. Every path in init is relative to that folder, with forward slashes. */
export class Project {
  readonly manifest = readManifest()
  readonly scripts = this.manifest.scripts ?? {}
  readonly isModule = this.manifest.type === 'module'
  /** This folder and its parents, up to the root of the repository. */
  readonly folders = foldersOfRepository()
  /** The root of the workspace that this package is in, or else the package itself. */
  readonly workspace = this.folders.find(isWorkspaceRoot) ?? '.'
  /** The folders below this one that are packages of their own, with their own tests, variables and migrations. */
  readonly packages: readonly string[]
  readonly #files: readonly string[]
  /** A dependency of the workspace's root counts only if this package can load it. */
  readonly #dependencies = new Set([
    ...dependenciesOf(this.manifest),
    ...dependenciesOf(manifestIn(this.workspace)).filter(installedFolder),
  ])

  constructor() {
    const files = filesBelow('.')
    this.packages = files
      .filter(file => file.endsWith('/package.json'))
      .map(posix.dirname)
      .filter(folder => manifestIn(folder).name)
    this.#files = files.filter(file => !this.packages.some(folder => file.startsWith(`${folder}/`)))
  }

  files(pattern: RegExp): string[] {
    return this.#files.filter(file => pattern.test(file))
  }

  /** Whether this is one of the package's own files, and not a built or installed one. */
  has(file: string): boolean {
    return this.#files.includes(file)
  }

  /** The files in a folder, which may lie outside the package, or else the file itself. */
  filesAt(path: string): string[] {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return existsSync(path) ? [path] : []
    return filesBelow(path).map(file => posix.join(path, file))
  }

  uses(name: string): boolean {
    return this.#dependencies.has(name)
  }

  /** The source of the workspace's other packages that this one depends on, such as a shared database package. */
  linkedSources(): string[] {
    return dependenciesOf(this.manifest)
      .flatMap(name => (name === PACKAGE ? [] : (linkedFolder(name) ?? [])))
      .flatMap(folder => filesBelow(folder).map(file => posix.join(folder, file)))
      .filter(file => SOURCE.test(file) || file.endsWith('.prisma'))
  }
}

/** For searching. Names are ASCII, so a file in a legacy code page will do. One that cannot be opened is empty. */
export function textOf(file: string): string {
  try {
    const bytes = readFileSync(file)
    return bytes.includes(0) ? readTextFile(file) : bytes.toString()
  } catch {
    return ''
  }
}

/** A file's text, unless writing it back as UTF-8 would change it. A missing file is empty. */
export function editableText(file: string): string | undefined {
  const bytes = existsSync(file) ? readFileSync(file) : Buffer.alloc(0)
  return bytes.equals(Buffer.from(bytes.toString())) && !bytes.includes(0) ? bytes.toString() : undefined
}

/** `file:line` for the first line that has this text, or else just the file. */
export function placeOf(file: string, text: string | RegExp): string {
  const has = (line: string): boolean => (typeof text === 'string' ? line.includes(text) : text.test(line))
  const line = textOf(file).split('\n').findIndex(has) + 1
  return line > 0 ? `${file}:${line}` : file
}

export function relativePath(path: string, from = '.'): string {
  return relative(from, path).replaceAll(sep, '/') || '.'
}

/** The package.json in a folder. One that is missing or broken is empty. */
export function manifestIn(folder: string): Manifest {
  try {
    return { ...JSON.parse(readTextFile(join(folder, 'package.json'))) }
  } catch {
    return {}
  }
}

export function dependenciesOf({ dependencies, devDependencies }: Manifest): string[] {
  return Object.keys({ ...dependencies, ...devDependencies })
}

/** Where a package is installed for this project, if it is. */
export function installedFolder(name: string): string | undefined {
  try {
    return dirname(createRequire(resolve('package.json')).resolve(`${name}/package.json`))
  } catch {
    // The package may not export its package.json.
    const folder = foldersUpFrom(process.cwd())
      .map(parent => join(parent, 'node_modules', name))
      .find(existsSync)
    return folder && realpathSync(folder)
  }
}

/** The folder of a dependency that is a package of the same workspace. */
export function linkedFolder(name: string): string | undefined {
  const folder = installedFolder(name)
  return folder && !folder.split(sep).includes('node_modules') ? relativePath(folder) : undefined
}

function readManifest(): Manifest {
  try {
    return { ...JSON.parse(readTextFile('package.json')) }
  } catch (error) {
    const remedy = existsSync('package.json')
      ? messageOf(error)
      : 'Run it in the folder of the package that has the tests.'
    throw new PgtestError('INVALID_CONFIG', `init cannot read package.json in ${process.cwd()}. ${remedy}`)
  }
}

function filesBelow(cwd: string): string[] {
  return globSync('**', { cwd, dot: true, ignore: GENERATED, followSymbolicLinks: false }).sort()
}

/** Without a repository, the folders up to the outermost one that has a package.json. */
function foldersOfRepository(): string[] {
  const folders = foldersUpFrom(process.cwd()).map(folder => relativePath(folder))
  const root = folders.findIndex(folder => existsSync(join(folder, '.git')))
  const last = root >= 0 ? root : folders.findLastIndex(folder => existsSync(join(folder, 'package.json')))
  return folders.slice(0, last + 1)
}

function isWorkspaceRoot(folder: string): boolean {
  return existsSync(join(folder, 'pnpm-workspace.yaml')) || manifestIn(folder).workspaces !== undefined
}

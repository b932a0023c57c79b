import { existsSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { globSync } from 'tinyglobby'
import { messageOf, PgtestError } from '../../errors.js'
import { readTextFile } from '../../shared/text/decode.js'

export const SOURCE = /(?<!\.d)\.[cm]?[jt]sx?$/
const GENERATED = ['**/node_modules', '**/.*/*/**', '{dist,build,out,coverage,vendor,.next,.git}']

interface Manifest {
  readonly type?: string
  readonly scripts?: Readonly<Record<string, string>>
  readonly dependencies?: object
  readonly devDependencies?: object
  readonly jest?: object
  readonly mocha?: object
}

/** The package in the working directory. Its files are only read, never run: any of them may connect to a database. */
export class Project {
  readonly manifest = manifestAt('package.json')
  readonly scripts = this.manifest.scripts ?? {}
  /** What the user must still do or check. */
  readonly todo: string[] = []
  readonly #files = ownFiles()

  files(pattern: RegExp): string[] {
    return this.#files.filter(file => pattern.test(file))
  }

  uses(name: string): boolean {
    return name in { ...this.manifest.dependencies, ...this.manifest.devDependencies }
  }

  /** A script's command, followed by those of the scripts that it runs. */
  expanded(name: string): string {
    const names = new Set([name])
    for (const one of names) {
      const calls = this.scripts[one]?.matchAll(/\b(?:npm|pnpm|yarn)(?::| run | )([\w:-]+)/g) ?? []
      for (const [, called = ''] of calls) names.add(called)
    }
    return [...names].flatMap(one => this.scripts[one] ?? []).join('\n')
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

function manifestAt(file: string): Manifest {
  try {
    return { ...JSON.parse(readTextFile(file)) }
  } catch (error) {
    const remedy = existsSync(file)
      ? messageOf(error)
      : 'Run it in the folder of the package that has the tests.'
    throw new PgtestError('INVALID_CONFIG', `init cannot read ${file} in ${process.cwd()}. ${remedy}`)
  }
}

/** Another package of a workspace has its own tests, variables and migrations. */
function ownFiles(): string[] {
  const files = globSync('**', { dot: true, ignore: GENERATED, followSymbolicLinks: false }).sort()
  const packages = files
    .filter(file => file.endsWith('/package.json') && textOf(file).includes('"name"'))
    .map(file => `${posix.dirname(file)}/`)
  return files.filter(file => !packages.some(folder => file.startsWith(folder)))
}

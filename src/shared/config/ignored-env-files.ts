import { dirname, isAbsolute, join, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { say } from '../support/say.js'
import { readEnvFile } from './env-file.js'
import { ENV_FILES, envFilesOf } from './environment.js'
import { Problems } from './problems.js'
import { envFilesAbove } from './project.js'

const examined = new Set<string>()

/**
 * Only the `.env` files of the working directory and its project are read. In a workspace, others look as if
 * they should count: those beside the tests when the run starts at the root, and those at the root when it
 * starts in a package. This warns, once for each, if reading it would have made a difference.
 */
export function warnOfIgnoredEnvFiles(project: string): void {
  const read = envFilesOf(project)
  const folders = new Set([process.cwd(), ...callingFiles().map(dirname)])
  for (const path of [...folders].flatMap(folder => envFilesAbove(folder, ENV_FILES))) {
    if (read.includes(path) || examined.has(path)) continue
    examined.add(path)
    const ignored = Object.entries(variablesIn(path))
    if (ignored.length === 0) continue
    const inEffect: Record<string, string> = Object.assign({}, ...read.map(variablesIn))
    const names = ignored
      .filter(([name, value]) => process.env[name] === undefined && value !== (inEffect[name] ?? ''))
      .map(([name]) => name)
    if (names.length === 0) continue
    say(
      `${path} is not read, because the tests run in ${process.cwd()}, so its ${names.join(', ')} had no effect. ` +
        `Run the tests in ${dirname(path)}, or copy that to ${join(project, '.env.test')}.`,
    )
  }
}

/** A file that we do not use must not fail the tests, whatever is wrong with it. */
function variablesIn(path: string): Record<string, string> {
  try {
    return readEnvFile(path, new Problems())
  } catch {
    return {}
  }
}

/** The user's own files among the process's main file and the call stack. */
function callingFiles(): string[] {
  const { prepareStackTrace } = Error
  // Raw call sites, because a runner's own formatter would load source maps, which is slow.
  Error.prepareStackTrace = (_, sites) => sites.map(site => site.getFileName())
  const stack: unknown = new Error().stack
  Error.prepareStackTrace = prepareStackTrace
  const ours = dirname(require.resolve('../../errors.js')) + sep
  return [process.argv[1], ...(Array.isArray(stack) ? stack : [])]
    .map(name => (name?.startsWith('file:') ? fileURLToPath(name) : name))
    .filter(name => typeof name === 'string' && isAbsolute(name))
    .map(name => resolve(name))
    .filter(path => !path.startsWith(ours) && !path.includes(`${sep}node_modules${sep}`))
}

// What a migration command and a worker's server have in common: how the program is found, and how its end is told.
import { existsSync } from 'node:fs'
import { delimiter, dirname, join, sep } from 'node:path'
import { codeOf, messageOf } from '../../errors.js'

export interface Exit {
  readonly status?: number | null
  readonly signal?: string | null
  /** It could not be started, or ran out of time. */
  readonly error?: unknown
}

/** The same variables, with the project's own programs on the path as they are in an npm script. */
export function withLocalPrograms(env: NodeJS.ProcessEnv, cwd: string): NodeJS.ProcessEnv {
  const spellings = Object.keys(env).filter(name => name.toUpperCase() === 'PATH')
  const pathName = (process.platform === 'win32' && spellings[0]) || 'PATH'
  return { ...env, [pathName]: [...binFolders(cwd), env[pathName] || '/usr/bin:/bin'].join(delimiter) }
}

/** The rest of a sentence that begins with the command. */
export function describeExit({ status, signal, error }: Exit, cwd: string): string {
  if (!error) return signal ? `was ended by ${signal}.` : `exited with status ${status}.`
  if (!existsSync(cwd + sep)) return `cannot run in ${cwd}, which is not a folder. Correct cwd.`
  if (codeOf(error) !== 'ENOENT') return `could not be started (${messageOf(error)}).`
  return (
    `was not found, on PATH or in a node_modules/.bin at or above ${cwd}. Install the program, and give ` +
    'it and each argument as separate strings.'
  )
}

function binFolders(folder: string): string[] {
  const parent = dirname(folder)
  return [join(folder, 'node_modules', '.bin'), ...(parent === folder ? [] : binFolders(parent))]
}

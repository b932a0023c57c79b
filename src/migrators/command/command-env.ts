import { delimiter, dirname, join } from 'node:path'
import type { MigrationTarget } from '../migrator.js'

/** libpq lets these outrank `PGHOST`, so a developer's own would send the migration to another server. */
export const REDIRECTING = new Set(['PGSERVICE', 'PGHOSTADDR'])

/** This process's environment under the target's, with a project's own tools on the path as in an npm script. */
export function commandEnv(target: MigrationTarget, cwd: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !REDIRECTING.has(name))
  const env: NodeJS.ProcessEnv = { ...Object.fromEntries(inherited), ...target.env }
  const spellings = Object.keys(env).filter(name => name.toUpperCase() === 'PATH')
  const pathName = (process.platform === 'win32' && spellings[0]) || 'PATH'
  env[pathName] = [...binFolders(cwd), env[pathName] || '/usr/bin:/bin'].join(delimiter)
  return env
}

function binFolders(folder: string): string[] {
  const parent = dirname(folder)
  return [join(folder, 'node_modules', '.bin'), ...(parent === folder ? [] : binFolders(parent))]
}

import { mkdirSync, readdirSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { KEEPER_SCRIPT, VERSION } from '../../installation.js'
import { userDirectory } from '../embedded/directories.js'
import { digest } from '../support/ids.js'
import { PROTOCOL_VERSION } from './protocol.js'

/** A private folder for this user's keepers or reports. It is created if missing. */
export function privateFolder(cacheDir: string | undefined, name: 'keepers' | 'reports'): string {
  try {
    if (cacheDir !== undefined) mkdirSync(cacheDir, { recursive: true, mode: 0o755 })
    const folder = join(userDirectory(cacheDir ?? tmpdir()), name)
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    return folder
  } catch (error) {
    if (codeOf(error) === 'UNSAFE_CACHE_DIR') throw error
    const message = `Cannot make the keeper's directory (${messageOf(error)}). Set PGTEST_CACHE_DIR to a folder that you can write.`
    throw new PgtestError('INVALID_CONFIG', message, error)
  }
}

/** Where to find the keeper of an embedded server's directory, or of a run. Each build of this package has its own. */
export function keeperDirectory(cacheDir: string | undefined, serverOrRun: string): string {
  return join(privateFolder(cacheDir, 'keepers'), `${build()}-${digest(serverOrRun, 12)}`)
}

/** The directories of all this user's keepers that are of this build. */
export function allKeeperDirectories(cacheDir: string | undefined): string[] {
  const folder = privateFolder(cacheDir, 'keepers')
  const ours = new RegExp(`^${build()}-\\w+$`)
  return readdirSync(folder)
    .filter(name => ours.test(name))
    .map(name => join(folder, name))
}

export function logFileOf(keeperDirectory: string): string {
  return `${keeperDirectory}.log`
}

function build(): string {
  const { mtimeMs, size } = statSync(KEEPER_SCRIPT)
  return digest([PROTOCOL_VERSION, KEEPER_SCRIPT, VERSION, size, mtimeMs], 8)
}

import {
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  realpathSync,
  renameSync,
  type Stats,
  statSync,
} from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { basename, isAbsolute, join, sep } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { foldersUpFrom } from '../config/project.js'
import type { EmbeddedChoice } from '../config/server-choice.js'
import { digest } from '../support/ids.js'
import { isReachable, SERVER_ACCOUNT } from './account.js'
import type { Binaries } from './binaries.js'
import { mayBeAlive, readPostmaster } from './postmaster.js'

/** The version of a server directory's layout and files. */
const FORMAT = 1
const STICKY = 0o1000

const uid = process.getuid?.()

/** The private directory of one project's server. It is created if missing. */
export function serverDirectory({ project, cacheDir }: EmbeddedChoice, binaries: Binaries): string {
  try {
    if (cacheDir !== undefined) {
      mkdirSync(cacheDir, { recursive: true, mode: 0o755 })
      if (othersCanReplaceEntries(statSync(cacheDir))) throw untrusted(cacheDir)
    }
    const hint = basename(project).replace(/\W+/g, '-').slice(0, 24)
    const name = `${hint}-${digest(realpathSync(project), 8)}-${binaries.id}-v${FORMAT}`
    const lasting =
      cacheDir === undefined && process.platform === 'darwin' ? outOfTempFolder(name) : undefined
    return privateDirectory(lasting ?? join(userDirectory(cacheDir ?? tempFolder()), name))
  } catch (error) {
    if (codeOf(error) === 'UNSAFE_CACHE_DIR') throw error
    const message = `Cannot make the embedded server's directory (${messageOf(error)}). Set PGTEST_CACHE_DIR to a folder that you can write.`
    throw new PgtestError('EMBEDDED_SERVER_FAILED', message, error)
  }
}

/** This user's private folder in `parent`, which `variable` can change. It is created if missing. */
export function userDirectory(parent: string, variable?: string): string {
  return privateDirectory(userDirectoryPath(parent), variable)
}

export function userDirectoryPath(parent: string): string {
  return join(parent, `pgtest-${uid ?? 'user'}`)
}

/** This user's private folder in `userCache()`. It is created if missing. */
export function userCacheDirectory(): string {
  const cache = userCache()
  mkdirSync(cache, { recursive: true, mode: SERVER_ACCOUNT ? 0o755 : 0o700 })
  return userDirectory(cache, 'XDG_CACHE_HOME')
}

/** Where this user's programs keep what should outlast a reboot. */
export function userCache(): string {
  const { XDG_CACHE_HOME: chosen, LOCALAPPDATA } = process.env
  if (chosen && isAbsolute(chosen) && isReachable(foldersUpFrom(chosen).find(existsSync) ?? sep))
    return chosen
  // Root's server runs as another account, which cannot enter root's home.
  if (SERVER_ACCOUNT) return '/var/cache'
  if (process.platform === 'win32') return LOCALAPPDATA || join(homedir(), 'AppData', 'Local')
  return join(homedir(), process.platform === 'darwin' ? 'Library/Caches' : '.cache')
}

/**
 * macOS removes each file in its temp folder that has not been read for three days, so there a server directory
 * belongs in the user's cache. One that is in the temp folder, where versions up to 0.3 put it, is moved with its kept
 * databases. Returns undefined if the temp folder must serve for now: that server is running, or the cache cannot be
 * written, as in a sandbox.
 */
function outOfTempFolder(name: string): string | undefined {
  let lasting: string | undefined
  try {
    lasting = join(userCacheDirectory(), name)
    const old = join(userDirectoryPath(tempFolder()), name)
    if (existsSync(lasting) || !existsSync(old)) return privateDirectory(lasting)
    userDirectory(tempFolder())
    if (mayBeAlive(readPostmaster(old))) return undefined
    renameSync(old, lasting)
    return lasting
  } catch (error) {
    if (codeOf(error) === 'UNSAFE_CACHE_DIR') throw error
    // Another process of this run may have moved it first.
    return lasting !== undefined && existsSync(lasting) ? lasting : undefined
  }
}

/** Only on Linux can the server's account be let into a folder that it cannot reach, such as root's on macOS. */
function tempFolder(): string {
  return process.platform === 'linux' || isReachable(tmpdir()) ? tmpdir() : '/tmp'
}

function privateDirectory(path: string, variable?: string): string {
  const created = mkdirSync(path, { recursive: true, mode: 0o700 })
  // The server's account must pass through root's, though it can neither list it nor read its files.
  if (created && SERVER_ACCOUNT) chmodSync(path, 0o711)
  const stats = lstatSync(path)
  const ours = uid === undefined || (stats.uid === uid && (stats.mode & 0o022) === 0)
  if (!stats.isDirectory() || !ours) throw untrusted(path, variable)
  return path
}

function othersCanReplaceEntries({ uid: owner, gid, mode }: Stats): boolean {
  if (uid === undefined) return false
  const writable = (mode & 0o002) !== 0 || ((mode & 0o020) !== 0 && gid !== process.getgid?.())
  return (owner !== uid && owner !== 0) || (writable && (mode & STICKY) === 0)
}

function untrusted(path: string, variable = 'PGTEST_CACHE_DIR'): PgtestError {
  return new PgtestError(
    'UNSAFE_CACHE_DIR',
    `Another user could have written to ${path}, so the embedded server will not use it. ` +
      `Remove it, or set ${variable} to a folder that only you can write.`,
  )
}

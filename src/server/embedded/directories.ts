import { chmodSync, lstatSync, mkdirSync, realpathSync, type Stats, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import type { EmbeddedChoice } from '../../config/server-choice.js'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { digest } from '../../support/ids.js'
import type { Binaries } from './binaries.js'

/** The version of a server directory's layout, its files and the keeper's protocol. */
const FORMAT = 1
const STICKY = 0o1000

const uid = process.getuid?.()

/** PostgreSQL refuses to run as root, so for root it runs as `nobody`, an account that every system has. */
export const SERVER_ACCOUNT = uid === 0 ? nobody() : undefined

/** The private directory of one project's server. It is created if missing. */
export function serverDirectory({ project, cacheDir }: EmbeddedChoice, binaries: Binaries): string {
  try {
    if (cacheDir !== undefined) {
      mkdirSync(cacheDir, { recursive: true, mode: 0o755 })
      if (othersCanReplaceEntries(statSync(cacheDir))) throw untrusted(cacheDir)
    }
    const hint = basename(project).replace(/\W+/g, '-').slice(0, 24)
    const name = `${hint}-${digest(realpathSync(project), 8)}-${binaries.id}-v${FORMAT}`
    return privateDirectory(join(userDirectory(cacheDir ?? tmpdir()), name))
  } catch (error) {
    if (codeOf(error) === 'UNSAFE_CACHE_DIR') throw error
    const message = `Cannot make the embedded server's directory (${messageOf(error)}). Set PGTEST_CACHE_DIR to a folder that you can write.`
    throw new PgtestError('EMBEDDED_SERVER_FAILED', message, error)
  }
}

export function userDirectory(parent: string): string {
  return privateDirectory(join(parent, `pgtest-${uid ?? 'user'}`))
}

/** Whether the server's account can get to `path`. */
export function isReachable(path: string): boolean {
  if (!SERVER_ACCOUNT) return true
  const real = realpathSync(path)
  return (statSync(real).mode & 0o001) !== 0 && (real === dirname(real) || isReachable(dirname(real)))
}

function privateDirectory(path: string): string {
  const created = mkdirSync(path, { recursive: true, mode: 0o700 })
  // The server's account must pass through root's, though it can neither list it nor read its files.
  if (created && SERVER_ACCOUNT) chmodSync(path, 0o711)
  const stats = lstatSync(path)
  const ours = uid === undefined || (stats.uid === uid && (stats.mode & 0o022) === 0)
  if (!stats.isDirectory() || !ours) throw untrusted(path)
  return path
}

function othersCanReplaceEntries({ uid: owner, gid, mode }: Stats): boolean {
  if (uid === undefined) return false
  const writable = (mode & 0o002) !== 0 || ((mode & 0o020) !== 0 && gid !== process.getgid?.())
  return (owner !== uid && owner !== 0) || (writable && (mode & STICKY) === 0)
}

function untrusted(path: string): PgtestError {
  return new PgtestError(
    'UNSAFE_CACHE_DIR',
    `Another user could have written to ${path}, so the embedded server will not use it. ` +
      'Remove it, or set PGTEST_CACHE_DIR to a folder that only you can write.',
  )
}

function nobody(): { uid: number; gid: number } {
  const id = process.platform === 'darwin' ? -2 : 65_534
  return { uid: id, gid: id }
}

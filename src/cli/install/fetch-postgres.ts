import { execFileSync } from 'node:child_process'
import { mkdirSync, rmSync } from 'node:fs'
import { join, parse } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import {
  describeNeed,
  misfitOf,
  OLDEST_VERSION,
  type PostgresNeed,
} from '../../shared/config/postgres-need.js'
import { SERVER_ACCOUNT } from '../../shared/embedded/account.js'
import { programIn } from '../../shared/embedded/binaries.js'
import { whyNotInstallable } from '../../shared/embedded/choose-postgres.js'
import { EXTENSION_PACKAGES } from '../../shared/embedded/extension-packages.js'
import {
  buildsFolder,
  fetchedDirectories,
  markFinished,
  removeAbandoned,
} from '../../shared/embedded/fetched.js'
import { type Installation, installationAt } from '../../shared/embedded/installations.js'
import { randomId } from '../../shared/support/ids.js'
import { say } from '../../shared/support/say.js'
import { findPackageManager, installPackages } from './package-manager.js'

/**
 * A build of conda-forge's that meets the need, which is fetched into the user's cache unless one is there.
 *
 * A build cannot be moved, so it is made where it will stay, in a folder that no other install uses. That is why
 * no lock is needed. Of two installs that run at once, the slower discards its own.
 */
export async function fetchPostgres(need: PostgresNeed, signal?: AbortSignal): Promise<Installation> {
  const present = alreadyFetched(need)
  if (present) return present
  const obstacle = whyNotInstallable(need)
  if (obstacle) throw failed(obstacle)
  const manager = findPackageManager()

  // For root, the server's account must be able to read everything that is made.
  const umask = process.umask(0o022)
  let unfinished: string | undefined
  try {
    const folder = (unfinished = newFolder(need))
    say(`fetching ${describeNeed(need)} from conda-forge, with ${manager.name}`)
    const directory = await installPackages(manager, specsOf(need), folder, signal)
    if (!directory) throw noSuchBuild(need)
    const installation = installationAt(directory)
    if (!installation) {
      throw failed(
        `${manager.path} reported success, but left no PostgreSQL in ${directory}. Check its output above, and its configuration.`,
      )
    }
    if (misfitOf(installation, need)) throw noSuchBuild(need)
    requireRunnable(installation)
    const quicker = alreadyFetched(need)
    if (quicker) return quicker
    markFinished(folder, installation.directory)
    unfinished = undefined
    return installation
  } finally {
    process.umask(umask)
    if (unfinished) rmSync(unfinished, { recursive: true, force: true, maxRetries: 5 })
  }
}

function alreadyFetched(need: PostgresNeed): Installation | undefined {
  return fetchedDirectories()
    .flatMap(directory => installationAt(directory) ?? [])
    .find(one => !misfitOf(one, need) && (need.version !== undefined || one.version >= OLDEST_VERSION))
}

function newFolder({ version }: PostgresNeed): string {
  try {
    removeAbandoned()
    const folder = join(buildsFolder(), `${version ?? 'newest'}-${randomId(8)}`)
    mkdirSync(folder)
    return folder
  } catch (error) {
    if (codeOf(error) === 'UNSAFE_CACHE_DIR') throw error
    const remedy = 'Set XDG_CACHE_HOME to a folder that you can write, here and for the tests.'
    throw failed(`Cannot make a folder for PostgreSQL (${messageOf(error)}). ${remedy}`, error)
  }
}

function specsOf({ version, extensions }: PostgresNeed): string[] {
  const others = new Set(extensions.flatMap(name => EXTENSION_PACKAGES.get(name) ?? []))
  others.delete('postgresql')
  return [version === undefined ? `postgresql>=${OLDEST_VERSION}` : `postgresql=${version}.*`, ...others]
}

function requireRunnable({ directory }: Installation): void {
  try {
    const options = { ...SERVER_ACCOUNT, cwd: parse(directory).root, stdio: 'pipe' } as const
    execFileSync(programIn(directory, 'postgres'), ['--version'], options)
  } catch (error) {
    throw failed(
      `PostgreSQL was fetched, but does not run, so it was removed: ${messageOf(error).trim()}\n` +
        'If that folder is mounted with noexec, set XDG_CACHE_HOME to another, here and for the tests.',
      error,
    )
  }
}

function noSuchBuild(need: PostgresNeed): PgtestError {
  return failed(
    `conda-forge has no ${describeNeed(need)} for this platform. Ask for another version, install it with the ` +
      "system's own packages, or set PGTEST_URL to a server that has it.",
  )
}

function failed(message: string, cause?: unknown): PgtestError {
  return new PgtestError('EMBEDDED_SERVER_FAILED', message, cause)
}

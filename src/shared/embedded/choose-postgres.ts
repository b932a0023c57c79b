import { PgtestError } from '../../errors.js'
import { localCommand } from '../config/invocation.js'
import { asksFor, misfitOf, needAsWords, OLDEST_VERSION, type PostgresNeed } from '../config/postgres-need.js'
import { suggest } from '../support/suggest.js'
import { isReachable } from './account.js'
import {
  type Binaries,
  binariesIn,
  bundledDirectory,
  findBinaries,
  isComplete,
  programIn,
  systemDirectories,
} from './binaries.js'
import { EXTENSION_PACKAGES } from './extension-packages.js'
import { fetchedDirectories } from './fetched.js'
import { type Installation, installationAt, realBinFolder } from './installations.js'
import { whyUnrunnable } from './loader.js'

export type Candidate = Installation & Binaries

/** The PostgreSQL that the embedded server is to run. If none fits, the error says what to do. */
export function choosePostgres(need: PostgresNeed | undefined, binDir: string | undefined): Binaries {
  if (!need) return findBinaries(binDir)
  if (binDir !== undefined) return requireFit(findBinaries(binDir), need)
  const fitting = findFitting(need)
  if (fitting) return fitting
  const found = new Set([...candidates()].map(candidate => misfitOf(candidate, need)))
  const instead = found.size > 0 ? `has only ${[...found].join('; ')}` : 'has no PostgreSQL'
  const command = installCommand(need)
  const remedy = command ? `Run: ${command}` : whyNotInstallable(need)
  throw new PgtestError('EMBEDDED_SERVER_FAILED', `${asksFor(need)}, but this machine ${instead}. ${remedy}`)
}

/** The first PostgreSQL on this machine that meets the need. */
export function findFitting(need: PostgresNeed): Candidate | undefined {
  for (const candidate of candidates()) if (!misfitOf(candidate, need)) return candidate
  return undefined
}

/** The one command that fetches a PostgreSQL which meets the need, or `undefined` if `pgtest install` cannot. */
export function installCommand(need: PostgresNeed): string | undefined {
  return whyNotInstallable(need) ? undefined : localCommand(`install ${needAsWords(need)}`)
}

/** Why `pgtest install` cannot meet the need, and what to do instead; or `undefined` if it may. */
export function whyNotInstallable({ extensions }: PostgresNeed): string | undefined {
  const instead = "Install it with the system's own packages, or set PGTEST_URL to a server that has it."
  const unknown = extensions.find(name => !EXTENSION_PACKAGES.has(name))
  if (unknown !== undefined) {
    const hint = suggest(unknown, EXTENSION_PACKAGES.keys())
    return `pgtest install can fetch pgvector, PostGIS and PostgreSQL's own extensions, but not "${unknown}".${hint} ${instead}`
  }
  // Like the bundled build, conda-forge's need glibc and its loader.
  const bundled = bundledDirectory()
  return whyUnrunnable(bundled ? programIn(bundled, 'initdb') : process.execPath)
    ? `conda-forge's builds need glibc in the usual place, which this system lacks. ${instead}`
    : undefined
}

/** Every PostgreSQL that the embedded server could run, in order of preference. Each is examined only when reached. */
export function* candidates(): Generator<Candidate> {
  for (const binaries of allBinaries()) {
    const installation = installationAt(binaries.directory)
    if (installation && installation.version >= OLDEST_VERSION) yield { ...installation, ...binaries }
  }
}

function* allBinaries(): Generator<Binaries> {
  for (const directory of fetchedDirectories()) yield binariesIn(directory, 'fetched')
  // Links lead to one installation from several folders, and it must have one server whatever the PATH is.
  for (const directory of new Set(systemDirectories().map(realBinFolder))) {
    if (isComplete(directory) && isReachable(directory)) yield binariesIn(directory, 'system')
  }
  const bundled = bundledDirectory()
  if (bundled && !whyUnrunnable(programIn(bundled, 'initdb'))) yield binariesIn(bundled, 'bundled')
}

function requireFit(binaries: Binaries, need: PostgresNeed): Binaries {
  const installation = installationAt(binaries.directory)
  const misfit = installation
    ? misfitOf(installation, need)
    : 'a PostgreSQL whose share folder cannot be found'
  if (!misfit) return binaries
  throw new PgtestError(
    'EMBEDDED_SERVER_FAILED',
    `${asksFor(need)}, but PGTEST_BIN_DIR is ${binaries.directory}, which holds ${misfit}. ` +
      'Unset PGTEST_BIN_DIR, and one that fits will be looked for.',
  )
}

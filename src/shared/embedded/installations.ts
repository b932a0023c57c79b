import { execFileSync } from 'node:child_process'
import { closeSync, existsSync, openSync, readdirSync, readSync, realpathSync } from 'node:fs'
import { dirname, join } from 'node:path'
import type { PostgresOffer } from '../config/postgres-need.js'
import { programIn } from './binaries.js'

const ANSWER_MS = 10_000
/** The first catalog's contents, which initdb loads. It begins with "# PostgreSQL 16". */
const BOOTSTRAP_FILE = 'postgres.bki'

/** From the real path of a bin folder to its share folder, on the systems that keep the two apart. */
const DISTANT_SHARES = [
  [/^(.*)\/lib\/postgresql\/(\d+)\/bin$/, '$1/share/postgresql/$2'], // Debian and Ubuntu
  [/^(.*)\/lib(?:exec)?\/(postgresql\d+)(?:\/bin)?$/, '$1/share/$2'], // Alpine and SUSE
  [/^(.*)\/Cellar\/(postgresql@\d+)\/[^/]+\/bin$/, '$1/share/$2'], // Homebrew
] as const
const NEARBY_SHARES = ['../share/postgresql', '../share/pgsql', '../share']

/** A PostgreSQL on this machine. */
export interface Installation extends PostgresOffer {
  /** Its bin folder. */
  readonly directory: string
}

/**
 * The version and extensions of the PostgreSQL in a bin folder, or `undefined` if its files cannot be found or read.
 * Every test file pays for this, so a program is run only for a layout that we do not know.
 */
export function installationAt(directory: string): Installation | undefined {
  try {
    const share = knownShare(directory) ?? reportedShare(directory)
    const version = Number(/^# PostgreSQL (\d+)/.exec(startOf(join(share, BOOTSTRAP_FILE)))?.[1])
    const extensions = readdirSync(join(share, 'extension'))
      .filter(file => file.endsWith('.control'))
      .map(file => file.slice(0, -'.control'.length))
    return version ? { directory, version, extensions } : undefined
  } catch {
    return undefined
  }
}

/** Where the programs are, if those in `directory` are links. */
export function realBinFolder(directory: string): string {
  return dirname(realpathSync(programIn(directory, 'postgres')))
}

function knownShare(directory: string): string | undefined {
  const bin = realBinFolder(directory)
  return [
    ...DISTANT_SHARES.flatMap(([pattern, share]) => (pattern.test(bin) ? bin.replace(pattern, share) : [])),
    ...NEARBY_SHARES.map(share => join(bin, share)),
  ].find(share => existsSync(join(share, BOOTSTRAP_FILE)))
}

function reportedShare(directory: string): string {
  const options = { encoding: 'utf8', stdio: 'pipe', timeout: ANSWER_MS, windowsHide: true } as const
  return execFileSync(programIn(directory, 'pg_config'), ['--sharedir'], options).trim()
}

function startOf(file: string): string {
  const start = Buffer.alloc(32)
  const descriptor = openSync(file, 'r')
  try {
    return start.toString('latin1', 0, readSync(descriptor, start))
  } finally {
    closeSync(descriptor)
  }
}

import { execFileSync } from 'node:child_process'
import { existsSync, readdirSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { programIn, systemDirectories } from './binaries.js'

const OLDEST_VERSION = 14
const ANSWER_MS = 10_000

/** A PostgreSQL on this machine, which PGTEST_BIN_DIR could choose. */
export interface Installation {
  readonly directory: string
  readonly version: number
  readonly extensions: readonly string[]
}

/** The system's PostgreSQLs of the versions that we support, newest first. It runs programs, so it is slow. */
export function findInstallations(): Installation[] {
  // One installation may be found several times through links. The last name for it is the one with a version.
  const byProgram = new Map(
    systemDirectories().map(path => [realpathSync(programIn(path, 'postgres')), path]),
  )
  return [...byProgram.values()]
    .map(describeInstallation)
    .filter(({ version }) => version >= OLDEST_VERSION)
    .sort((a, b) => b.version - a.version)
}

function describeInstallation(directory: string): Installation {
  const version = Number(/\) (\d+)/.exec(outputOf(directory, 'postgres', '--version'))?.[1] ?? 0)
  // Some systems ship pg_config only in a package for developers, so the usual places are tried too.
  const shares = [
    outputOf(directory, 'pg_config', '--sharedir'),
    join(directory, '../share/postgresql'),
    join(directory, '../share'),
    `/usr/share/postgresql/${version}`,
    `/usr/share/postgresql${version}`,
  ]
  const folder = shares
    .filter(Boolean)
    .map(share => join(share, 'extension'))
    .find(folder => existsSync(join(folder, 'plpgsql.control')))
  const files = folder === undefined ? [] : readdirSync(folder)
  return { directory, version, extensions: files.flatMap(file => /^(.+)\.control$/.exec(file)?.[1] ?? []) }
}

/** What a program prints, or nothing if it cannot be run. */
function outputOf(directory: string, program: string, flag: string): string {
  try {
    const options = { encoding: 'utf8', stdio: 'pipe', timeout: ANSWER_MS, windowsHide: true } as const
    return execFileSync(programIn(directory, program), [flag], options).trim()
  } catch {
    return ''
  }
}

// Each PostgreSQL has its own embedded server, and the command cannot see a `postgres` option in code. So a
// Supervisor notes what it asked for, and the command looks on that server.
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { isServerChosen } from '../../shared/config/invocation.js'
import type { PostgresNeed } from '../../shared/config/postgres-need.js'
import type { Settings } from '../../shared/config/settings.js'
import { privateFolder } from '../../shared/link/keeper-directory.js'
import { readJson, writeJson } from '../../shared/support/files.js'
import { reportPrefix } from './keeper-link.js'

const FORMAT = 1

/** This is not worth failing a test for, so it never throws. */
export function notePostgres(settings: Settings): void {
  if (settings.server.kind !== 'embedded') return
  try {
    if (settings.postgres) writeJson(fileOf(settings), settings.postgres)
    else rmSync(fileOf(settings), { force: true })
  } catch {
    // The folder has been removed, or the disk is full.
  }
}

/** What the project's tests last asked for, unless a variable chooses the server. */
export function lastPostgres(settings: Settings): PostgresNeed | undefined {
  try {
    return isServerChosen(settings) ? undefined : readJson(fileOf(settings))
  } catch {
    return undefined // Starting the server says what is wrong with the folder.
  }
}

function fileOf(settings: Settings): string {
  return join(privateFolder(settings.cacheDir, 'reports'), `${reportPrefix(settings)}postgres-v${FORMAT}`)
}

import { readdirSync, rmSync, statSync } from 'node:fs'
import { uptime } from 'node:os'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { codeOf } from '../../errors.js'
import { readJson, writeJson } from '../../support/files.js'
import { digest } from '../../support/ids.js'

const SEAL_FILE = 'sealed.json'
const SYNCED_FILE = 'synced.json'

// The server runs with fsync off, in a folder that the system may tidy. So its data is trusted only if no file has
// changed since it stopped, and either the machine has stayed up or the files reached the disk.

/**
 * - `sealed`: the server stopped cleanly, and its files are as it left them.
 * - `interrupted`: it was killed, but the machine has stayed up, so PostgreSQL can recover all that it wrote.
 * - `damaged`: a file has changed or gone, or may never have reached the disk.
 */
export type Soundness = 'sealed' | 'interrupted' | 'damaged'

interface Seal {
  readonly files: string
  readonly at: number
}

/** Call after a clean stop. Returns a function to call once the files have been synced. */
export function seal(directory: string): () => void {
  const contents: Seal = { files: listing(directory), at: Date.now() }
  writeJson(join(directory, SEAL_FILE), contents)
  return () => writeJson(join(directory, SYNCED_FILE), contents)
}

/** Call before the files are changed. */
export function breakSeal(directory: string): void {
  rmSync(join(directory, SEAL_FILE), { force: true })
}

/** For a server that is not running. It throws if it cannot tell, since `damaged` lets the data be removed. */
export function soundnessOf(directory: string, launchedAt = 0): Soundness {
  const found = readJson<Seal>(join(directory, SEAL_FILE))
  if (!found) {
    const isThere = statSync(join(directory, 'data', 'PG_VERSION'), { throwIfNoEntry: false })
    return isThere && isSinceBoot(launchedAt) ? 'interrupted' : 'damaged'
  }
  const reachedDisk = isDeepStrictEqual(found, readJson(join(directory, SYNCED_FILE)))
  try {
    return found.files === listing(directory) && (isSinceBoot(found.at) || reachedDisk) ? 'sealed' : 'damaged'
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return 'damaged'
    throw error
  }
}

export function isSinceBoot(epochMs: number): boolean {
  return epochMs > Date.now() - uptime() * 1000
}

function listing(directory: string): string {
  const data = join(directory, 'data')
  const entries = readdirSync(data, { recursive: true, encoding: 'utf8' }).sort()
  return digest(
    entries.map(entry => {
      const stats = statSync(join(data, entry))
      // Whole seconds, which is all that an archived cache preserves.
      return stats.isFile() ? [entry, stats.size, Math.floor(stats.mtimeMs / 1000)] : entry
    }),
  )
}

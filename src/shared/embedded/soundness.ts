import { readdirSync, rmSync, statSync } from 'node:fs'
import { uptime } from 'node:os'
import { join, sep } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { codeOf } from '../../errors.js'
import { readJson, writeJson } from '../support/files.js'
import { digest } from '../support/ids.js'

const SEAL_FILE = 'sealed.json'
const SYNCED_FILE = 'synced.json'

// The server runs with fsync off, so after a crash of the machine its files may hold anything. They are trusted only
// if none has been written since the server stopped, and either the machine has stayed up or the files reached the
// disk. A file that has merely gone is found and dealt with at the next start, as `damage.ts` explains.

/**
 * - `sealed`: the server stopped cleanly, and those of its files that are still there are as it left them.
 * - `interrupted`: it was killed, but the machine has stayed up, so PostgreSQL can recover all that it wrote.
 * - `damaged`: a file has changed, or may never have reached the disk.
 */
export type Soundness = 'sealed' | 'interrupted' | 'damaged'

interface Seal {
  readonly files: string
  readonly at: number
}

/** Call after a clean stop. Returns a function to call once the files have been synced. */
export function seal(directory: string): () => void {
  const contents: Seal = { files: digest(listing(directory)), at: Date.now() }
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
    const entries = listing(directory)
    const isUnwritten =
      found.files === digest(entries) || entries.every(entry => isOlder(directory, entry, found.at))
    return isUnwritten && (isSinceBoot(found.at) || reachedDisk) ? 'sealed' : 'damaged'
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return 'damaged'
    throw error
  }
}

export function isSinceBoot(epochMs: number): boolean {
  return epochMs > Date.now() - uptime() * 1000
}

/** A folder's path, or a file's with its size and the time of its last change. */
type Entry = string | [path: string, size: number, seconds: number]

function isOlder(directory: string, entry: Entry, epochMs: number): boolean {
  return typeof entry === 'string' || statSync(join(directory, 'data', entry[0])).mtimeMs < epochMs + 1
}

/** Every start waits for this. Node's own recursive readdir would ask for each entry's status a second time. */
function listing(directory: string): Entry[] {
  const data = join(directory, 'data') + sep
  const pathsIn = (folder: string): string[] =>
    readdirSync(data + folder, { withFileTypes: true }).flatMap(entry => {
      const path = folder + entry.name
      const isFolder = entry.isDirectory() || (entry.isSymbolicLink() && statSync(data + path).isDirectory())
      return isFolder ? [path, ...pathsIn(path + sep)] : path
    })
  return pathsIn('')
    .sort()
    .map(path => {
      const stats = statSync(data + path)
      // Whole seconds, which is all that an archived cache preserves.
      return stats.isFile() ? [path, stats.size, Math.floor(stats.mtimeMs / 1000)] : path
    })
}

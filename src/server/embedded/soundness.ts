import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { uptime } from 'node:os'
import { join } from 'node:path'
import { digest } from '../../support/ids.js'

const SEAL_FILE = 'sealed.json'
const SYNCED_FILE = 'synced.json'

// The server runs with fsync off, in a folder that the system may tidy. So its data is trusted only if the
// server stopped cleanly, no file has changed since, and either the machine has stayed up or the files
// reached the disk.

interface Seal {
  readonly files: string
  readonly at: number
}

/** Call after a clean stop. Returns a function to call once the files have been synced. */
export function seal(directory: string): () => void {
  const text = JSON.stringify({ files: listing(directory), at: Date.now() } satisfies Seal)
  writeFileSync(join(directory, SEAL_FILE), text)
  return () => writeFileSync(join(directory, SYNCED_FILE), text)
}

/** Whether the data is sound. From now on it is not, until it is sealed again. */
export function breakSeal(directory: string): boolean {
  try {
    const text = readFileSync(join(directory, SEAL_FILE), 'utf8')
    const { files, at }: Seal = JSON.parse(text)
    const sameBoot = at > Date.now() - uptime() * 1000
    return (
      files === listing(directory) &&
      (sameBoot || text === readFileSync(join(directory, SYNCED_FILE), 'utf8'))
    )
  } catch {
    return false
  } finally {
    rmSync(join(directory, SEAL_FILE), { force: true })
  }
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

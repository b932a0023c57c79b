import { type Dirent, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf, PgtestError } from '../../../errors.js'
import { statIfPresent } from '../files/paths.js'

export interface Listing {
  readonly sqlFiles: string[]
  readonly folders: string[]
}

/** Hidden entries are left out: editors and macOS leave files such as `._001.sql` beside the real ones. */
export function listFolder(folder: string): Listing {
  const listing: Listing = { sqlFiles: [], folders: [] }
  for (const entry of readEntries(folder)) {
    if (entry.name.startsWith('.') || entry.name === 'node_modules') continue
    const target = entry.isSymbolicLink() ? statIfPresent(join(folder, entry.name)) : entry
    if (target?.isDirectory()) listing.folders.push(entry.name)
    else if (/\.(p|pg)?sql$/i.test(entry.name)) listing.sqlFiles.push(entry.name)
  }
  return listing
}

function readEntries(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true })
  } catch (error) {
    throw new PgtestError('UNREADABLE_FILE', `Cannot list ${folder} (${messageOf(error)}).`, error)
  }
}

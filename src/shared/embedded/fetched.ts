// The builds that `pgtest install` has fetched. Each has a folder of its own, and counts once that holds a receipt.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { isComplete } from './binaries.js'
import { userCache, userCacheDirectory, userDirectoryPath } from './directories.js'

/** The number is the version of this folder's layout and files. */
const BUILDS = 'postgres-v1'
const RECEIPT = 'installed.json'
const ABANDONED_AFTER_MS = 24 * 3_600_000

interface Receipt {
  /** The bin folder. A build has its own path compiled in, so it is of no use once it has been moved. */
  readonly directory: string
  readonly at: number
}

/** The bin folders of the finished builds. The oldest is first, so that a new one takes no project off its server. */
export function fetchedDirectories(): string[] {
  if (!existsSync(join(userDirectoryPath(userCache()), BUILDS))) return []
  return entriesOf(buildsFolder())
    .flatMap(folder => receiptIn(folder) ?? [])
    .sort((a, b) => a.at - b.at)
    .map(({ directory }) => directory)
}

/** The folder that holds the builds. It is created if missing. */
export function buildsFolder(): string {
  const folder = join(userCacheDirectory(), BUILDS)
  mkdirSync(folder, { recursive: true })
  return folder
}

export function markFinished(folder: string, directory: string): void {
  writeFileSync(join(folder, RECEIPT), JSON.stringify({ directory, at: Date.now() } satisfies Receipt))
}

/** Removes what killed installs have left. A younger folder may belong to one that is still running. */
export function removeAbandoned(): void {
  for (const folder of entriesOf(buildsFolder())) {
    const changedAt = statSync(folder, { throwIfNoEntry: false })?.mtimeMs ?? Date.now()
    if (Date.now() - changedAt > ABANDONED_AFTER_MS && !existsSync(join(folder, RECEIPT))) {
      rmSync(folder, { recursive: true, force: true })
    }
  }
}

function entriesOf(folder: string): string[] {
  return readdirSync(folder).map(name => join(folder, name))
}

function receiptIn(folder: string): Receipt | undefined {
  try {
    const receipt: Receipt = JSON.parse(readFileSync(join(folder, RECEIPT), 'utf8'))
    return isComplete(receipt.directory) ? receipt : undefined
  } catch {
    return undefined
  }
}

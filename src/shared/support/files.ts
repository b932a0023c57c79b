import { readFileSync, renameSync, rmSync, statfsSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { codeOf, messageOf, PgtestError } from '../../errors.js'

/** A new server needs about this much. */
const LEAST_FREE_MB = 64

/** A file's text, or undefined if there is no such file. Any other failure may pass, and so is thrown. */
export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8')
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw error
  }
}

/** As `readIfPresent`, for JSON. A file that is cut short counts as absent. */
export function readJson<T>(path: string): T | undefined {
  const text = readIfPresent(path)
  try {
    return JSON.parse(text ?? '')
  } catch {
    return undefined
  }
}

/** Writes a private file in one step, so that a full disk or a crash leaves the old one whole. */
export function writeJson(path: string, value: unknown): void {
  const draft = `${path}.${process.pid}`
  try {
    writeFileSync(draft, JSON.stringify(value), { mode: 0o600 })
    renameSync(draft, path)
  } finally {
    rmSync(draft, { force: true })
  }
}

/** A full disk shows as many other failures, and often leaves no log. This names it, or else returns the error. */
export function blamingFullDisk(error: unknown, path: string): unknown {
  const free = freeMegabytes(path)
  const text = messageOf(error)
  // The system has the same words for a lack of shared memory or semaphores.
  if (/(shared memory|semaphores).*: no space left/i.test(text)) return error
  if (free >= LEAST_FREE_MB && !/no space left/i.test(text)) return error
  const message = `There is no space left for ${path} (${free} MB are free). Free some, or set PGTEST_CACHE_DIR to a folder on another disk.`
  return new PgtestError('EMBEDDED_SERVER_FAILED', message, error)
}

function freeMegabytes(path: string): number {
  try {
    const { bavail, bsize, blocks } = statfsSync(path)
    return blocks === 0 ? Infinity : Math.floor((bavail * bsize) / 2 ** 20)
  } catch {
    return dirname(path) === path ? Infinity : freeMegabytes(dirname(path))
  }
}

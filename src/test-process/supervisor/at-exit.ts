import { sleep } from '../../shared/support/time.js'

const cleanUps = new Set<() => Promise<void>>()

/**
 * Calls `cleanUp` when the process has nothing left to do. It never changes how the process ends.
 * Returns a function that cancels it.
 */
export function atExit(cleanUp: () => Promise<void>): () => void {
  if (cleanUps.size === 0) process.once('beforeExit', runAll)
  cleanUps.add(cleanUp)
  return () => {
    cleanUps.delete(cleanUp)
    if (cleanUps.size === 0) process.off('beforeExit', runAll)
  }
}

async function runAll(): Promise<void> {
  // Runners use the same moment to fail tests that can never end, and to run their last hooks. Those come
  // first, and may still want a database; so we act only when the process falls idle a second time.
  process.once('beforeExit', () => {
    const due = [...cleanUps]
    cleanUps.clear()
    // A rejection would change the exit status. The keeper cleans up anyway when this process's socket closes.
    for (const cleanUp of due) cleanUp().catch(() => {})
  })
  await sleep(0)
}

// With `globalDatabase`, the user's own hook resets the database after each test. That also removes the rows which a
// `beforeAll` hook wrote for all the tests of a block, so the second of those tests fails for no visible reason.
//
// Bun and Deno let a preloaded file add hooks to every test, but tell it nothing of blocks. So the rows cannot be
// kept for the right tests, but they can be noticed: they are there when a test starts, though no test has run since
// the last reset.
import type { ClientLease } from '../supervisor/client-lease.js'
import { HOOK_ROWS_RESET_NOTICE } from './notices.js'

/** It is not a literal where it is required, because only Bun has this module. */
const BUN_TEST: string = 'bun:test'

interface Hooks {
  beforeEach?(hook: () => Promise<void>): void
  afterEach?(hook: () => void): void
}

/** Returns the function to call after each reset. The warning comes before the first test that lacks the rows. */
export function watchSharedRows(lease: ClientLease): () => void {
  let hasTestRun = false
  let rows: 'none' | 'found' | 'removed' | 'reported' = 'none'
  addHooks({
    async before() {
      const isFirstSinceReset = !hasTestRun
      hasTestRun = true
      if (rows === 'reported' || lease.state !== 'held') return
      if (rows === 'removed') {
        rows = 'reported'
        return lease.sayOnce(HOOK_ROWS_RESET_NOTICE)
      }
      // Rows that a second test sees as well are being kept on purpose, by resetting less often.
      const changed = isFirstSinceReset ? await lease.changedTables() : {}
      rows = Object.keys(changed).length > 0 ? 'found' : 'none'
    },
    // The user may reset before each test instead. The last test's rows are then still there at our next hook.
    after: () => void (hasTestRun = true),
  })
  return () => {
    hasTestRun = false
    if (rows === 'found') rows = 'removed'
  }
}

function addHooks({ before, after }: { before(): Promise<void>; after(): void }): void {
  try {
    const hooks: Hooks | undefined = process.versions.bun
      ? require(BUN_TEST)
      : Reflect.get(globalThis, 'Deno')?.test
    hooks?.beforeEach?.(before)
    hooks?.afterEach?.(after)
  } catch {
    // Bun refuses hooks outside `bun test`, and inside a running test. Neither has a beforeAll hook to warn about.
  }
}

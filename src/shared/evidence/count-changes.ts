import { PgtestError } from '../../errors.js'
import { Server } from '../server/server.js'
import { now } from '../support/time.js'
import { type ChangeCount, compareRows } from './compare-rows.js'
import { onBothSides, withSides } from './with-sides.js'

// A failed test waits for these counts, so each part of the work has a limit. `pgtest diff` goes much further.
const LARGEST_TEMPLATE_BYTES = 256 * 2 ** 20
const LARGEST_TABLE_PAGES = 8192
const MOST_MATCHED_ROWS = 50_000
const BUDGET_MS = 2000

/**
 * For each table that differs from the template's, how many rows a kept database has added, changed and removed.
 * It rejects if they cannot be counted quickly. It only reads the kept database.
 */
export function countChanges(server: Server, keptName: string, templateName: string): Promise<ChangeCount[]> {
  // It has a session of its own, so that cloning and dropping do not hold up the caller's.
  return Server.with(server.location, async own => {
    const [template] = await own.control.run<{ bytes: number }>(
      'SELECT pg_database_size(oid) AS bytes FROM pg_database WHERE datname = $1',
      [templateName],
    )
    if (template && template.bytes > LARGEST_TEMPLATE_BYTES) {
      throw new PgtestError('TIMEOUT', 'Its template is too large for the changed rows to be counted now.')
    }
    return withSides(own, { before: templateName, after: keptName }, async sides => {
      await onBothSides(sides, side => side.run(`SET LOCAL statement_timeout = ${BUDGET_MS}`))
      const deadline = now() + BUDGET_MS
      const excuse = (pages: number): string | undefined => {
        if (pages > LARGEST_TABLE_PAGES) return 'it is too large to compare now'
        return now() > deadline ? 'there was no time to compare it' : undefined
      }
      const tables = await compareRows(sides, { shown: 0, matched: MOST_MATCHED_ROWS, excuse })
      return tables.map(({ key, rows, ...count }) => count)
    })
  })
}

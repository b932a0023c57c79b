import { codeOf, messageOf } from '../../errors.js'
import { findHoldings } from '../server/holdings.js'
import type { Server } from '../server/server.js'
import { compareRows, type TableChanges } from './compare-rows.js'
import { compareSchemas, type SchemaChanges } from './compare-schemas.js'
import type { Kept } from './kept.js'
import { withSides } from './with-sides.js'

/** Matching this many rows takes some hundreds of megabytes. */
const MOST_MATCHED_ROWS = 2_000_000

interface Heading {
  readonly name: string
  /** It is there only for a database that is not kept, but that a test holds now. */
  readonly leased?: true
  readonly test: string | null
  readonly template: string | null
}

export interface Comparison {
  /** Whether the template was built again after the database was kept, so that its random values may differ. */
  readonly templateRebuilt: boolean
  readonly schema: SchemaChanges
  readonly tables: readonly TableChanges[]
}

/** `problem` says why there is no comparison. */
export type Diff = Heading & (Comparison | { readonly problem: string })

/** Compares a kept database with its template. `shown` is how many rows of each kind to give for each table. */
export async function diffKept(server: Server, kept: Kept, shown: number): Promise<Diff> {
  const { name, test = null, template = null } = kept
  const heading = { name, test, template, ...(kept.kind === 'leased' && { leased: true as const }) }
  if (kept.type === 'schema') return { ...heading, problem: 'It is a schema, and a schema has no template.' }
  if (!template) {
    return {
      ...heading,
      problem: 'An earlier version kept it, and did not record which template it came from.',
    }
  }
  try {
    const [{ label } = {}] = await findHoldings(server, template)
    const templateRebuilt = label?.kind === 'template' && (label.builtAt ?? 0) > kept.at
    return await withSides(server, { before: template, after: name }, async sides => ({
      ...heading,
      templateRebuilt,
      schema: await compareSchemas(sides),
      tables: await compareRows(sides, { shown, matched: MOST_MATCHED_ROWS }),
    }))
  } catch (error) {
    // One database that cannot be read should not hide the others.
    if (codeOf(error) !== 'SERVER_ERROR' && codeOf(error) !== 'CONNECTION_FAILED') throw error
    return { ...heading, problem: messageOf(error) }
  }
}

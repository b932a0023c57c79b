import { PgtestError } from '../errors.js'
import { findHoldings, type Holding } from '../server/holdings.js'
import type { Server } from '../server/server.js'
import { suggest } from '../support/suggest.js'

export interface Kept extends Pick<Holding, 'type' | 'name'> {
  readonly test?: string
  /** Absent for a schema, and for a database that an earlier version kept. */
  readonly template?: string
  readonly at: number
}

/** The kept databases and schemas, oldest first. */
export async function listKept(server: Server): Promise<Kept[]> {
  return (await findHoldings(server))
    .flatMap(({ type, name, label }) =>
      label?.kind === 'kept' ? { type, name, test: label.test, template: label.template, at: label.at } : [],
    )
    .sort((a, b) => a.at - b.at)
}

/** Refuses every name but a kept database's or schema's, so that no command can be aimed at the user's own. */
export async function findKept(server: Server, name: string): Promise<Kept> {
  const all = await listKept(server)
  const found = all.find(kept => kept.name === name)
  if (found) return found
  const near = suggest(
    name,
    all.map(kept => kept.name),
  )
  throw new PgtestError(
    'INVALID_CONFIG',
    `No database called "${name}" is kept on this server, chosen by ${server.location.source}.${near} ` +
      'To see what is, run: npx pgtest-supervisor list',
  )
}

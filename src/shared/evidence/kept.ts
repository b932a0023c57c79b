import { PgtestError } from '../../errors.js'
import type { Holding } from '../server/holdings.js'
import type { Server } from '../server/server.js'
import { survey } from '../server/sweep.js'
import { suggest } from '../support/suggest.js'

export interface Kept extends Pick<Holding, 'type' | 'name'> {
  /** A `leased` one is in use by a test, which may be paused in a debugger. */
  readonly kind: 'kept' | 'leased'
  readonly test?: string
  /** Absent for a schema, and for a database that an earlier version kept. */
  readonly template?: string
  readonly at: number
}

/** The kept databases and schemas, and those that tests hold now, oldest first. */
export async function listKept(server: Server): Promise<Kept[]> {
  return (await survey(server))
    .flatMap(({ type, name, label, state }) => {
      // A checkpoint's copy is labelled as leased too, but names no template. A visit would stop its being cloned.
      const isInUse = label?.kind === 'leased' && state === 'leased' && (type === 'schema' || label.template)
      if (label?.kind !== 'kept' && !isInUse) return []
      return { type, name, kind: label.kind, test: label.test, template: label.template, at: label.at }
    })
    .sort((a, b) => a.at - b.at)
}

/** Refuses every name but one of those, so that no command can be aimed at the user's own. */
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
    `No database called "${name}" is kept on this server, chosen by ${server.location.source}, and no test holds one.${near} ` +
      'To see what is, run: npx pgtest-supervisor list',
  )
}

/** Those that a command which is given no name is about. */
export function keptOrElseLeased(all: readonly Kept[]): readonly Kept[] {
  return all.some(({ kind }) => kind === 'kept') ? all.filter(({ kind }) => kind === 'kept') : all
}

import { epochMs } from '../support/time.js'
import { dropDatabase } from './drop-database.js'
import { dropSchema } from './drop-schema.js'
import { findHoldings, type Holding } from './holdings.js'
import type { Server } from './server.js'

export const DAY_MS = 86_400_000
const TEMPLATE_LIFE_MS = 14 * DAY_MS

export type State = 'template' | 'building' | 'pooled' | 'leased' | 'kept' | 'orphaned'

export interface Surveyed extends Holding {
  readonly state: State
  /** Whether a live process holds its lock. */
  readonly held: boolean
}

export type Selector = (holding: Surveyed) => boolean

export function runLock(runId: string): string {
  return `run ${runId}`
}

/** What nobody can want any more: the remains of dead runs, and templates long unused. */
export const isGarbage: Selector = ({ state, label }) =>
  state === 'orphaned' || (label?.kind === 'template' && epochMs() - label.at > TEMPLATE_LIFE_MS)

export async function survey(server: Server): Promise<Surveyed[]> {
  const holdings = await findHoldings(server)
  const isHeld = await server.locks.survey()
  return holdings.map(holding => judge(holding, isHeld(holding.name), isHeld))
}

/**
 * What a sweep would drop, in its order: what `select` picks and no live process holds. A template stays for as
 * long as a kept database that was cloned from it does, because `pgtest diff` compares the two.
 */
export function sweepable(surveyed: readonly Surveyed[], select: Selector): Surveyed[] {
  const picked = surveyed.filter(holding => !holding.held && select(holding))
  const staying = surveyed.filter(holding => !picked.includes(holding))
  const templates = picked.filter(({ state }) => state === 'template')
  return [
    ...picked.filter(holding => !templates.includes(holding)),
    ...templates.filter(({ name }) => !isNeededBy(staying, name)),
  ]
}

/** Whether any of these is a kept database that was cloned from the template. */
export function isNeededBy(holdings: readonly Holding[], template: string): boolean {
  return holdings.some(({ label }) => label?.kind === 'kept' && label.template === template)
}

/**
 * Drops what is `sweepable`. Returns what was dropped. One that cannot be dropped
 * does not save the others: its error is thrown at the end.
 */
export async function sweep(server: Server, select: Selector): Promise<Surveyed[]> {
  const dropped: Surveyed[] = []
  const failures: unknown[] = []
  for (const { name } of sweepable(await survey(server), select)) {
    const dropIfStillSelected = async (): Promise<void> => {
      // Between the survey and the lock, its owner may have kept it or passed it on.
      const [holding] = await findHoldings(server, name)
      const current = holding && judge(holding, false, await server.locks.survey())
      if (!current || !select(current)) return
      if (current.state === 'template' && isNeededBy(await findHoldings(server), name)) return
      await (current.type === 'database' ? dropDatabase : dropSchema)(server, name)
      dropped.push(current)
    }
    await server.locks.ifFree(name, dropIfStillSelected).catch(error => failures.push(error))
  }
  if (failures.length > 0) throw failures[0]
  return dropped
}

function judge(holding: Holding, held: boolean, isHeld: (lock: string) => boolean): Surveyed {
  const { label } = holding
  const lasts = label?.kind === 'template' || label?.kind === 'kept'
  const owned = held || (label?.kind === 'pooled' && isHeld(runLock(label.run)))
  return { ...holding, held, state: lasts || owned ? (label?.kind ?? 'building') : 'orphaned' }
}

// A checkpoint that is held in memory. Most checkpoints hold a few rows from a `beforeAll` hook, and copying the
// database for those would cost far more than the tests do.
//
// A layer has the rows of the small tables that changed since the state below it, and the positions of the sequences.
// Resets treat those rows as seed rows. If a test forces a new clone, the layer is inserted into that clone, so a
// layer is taken only if inserts can make the same state again. Any other checkpoint is a copy of the database
// (pool/states.ts).
import { codeOf } from '../../errors.js'
import { Script } from '../../shared/server/script.js'
import { qualified } from '../../shared/server/sql.js'
import { NeedsClone, type ResetContext } from './context.js'
import { type Changes, NO_CHANGES } from './detect/changes.js'
import { ALL_STORAGE, estimatedRows, isSameSizeToPlanner, parseStorage } from './detect/storage.js'
import { isSmall, oidsOf, type Table } from './inventory.js'
import { countRows, readPositions, readTables } from './read-inventory.js'
import type { Rewinder } from './rewinder.js'
import { type SavedState, TargetState } from './target-state.js'
import { MOST_SEED_BYTES, type Seeds } from './undo/seeds.js'

/**
 * A state of a database that differs from the one below it only in the rows of some small tables, and in
 * sequences. It is held in memory, and can be given to any database that is in a state below it.
 */
export interface Layer extends SavedState {
  readonly seeds: Seeds
  /** The size of the tables that this layer and those below it have added to memory. */
  readonly bytes: number
}

/** What a reset must do, besides undoing `changes`, to take a database from one layer to another. */
export function changesBetween(
  from: SavedState,
  to: SavedState,
  target: TargetState,
  changes: Changes,
): Changes {
  const inTarget = ({ oid }: Table): Table => target.table(oid) as Table
  const hasOtherEstimate = ({ oid }: { oid: number }): boolean =>
    from.estimates.get(oid) !== to.estimates.get(oid)
  const written = new Map(
    changes.tables.map(change => [change.table.oid, { ...change, table: inTarget(change.table) }]),
  )
  for (const table of to.tables.filter((table, index) => table !== from.tables[index])) {
    written.set(table.oid, { table: inTarget(table), added: 0, onlyAdded: false, seedsEdited: true })
  }
  const misjudged = to.tables.filter(table => [table, ...table.indexes].some(hasOtherEstimate))
  const moved = new Set(oidsOf(changes.sequences))
  return {
    ...changes,
    tables: [...written.values()],
    maintained: [...changes.maintained, ...misjudged].map(inTarget),
    sequences: to.sequences.filter((one, index) => moved.has(one.oid) || one !== from.sequences[index]),
  }
}

/**
 * Reads the present state as a layer over `below`, from which it differs by `changes`. Returns undefined unless a new
 * clone could surely be brought to this state, since by then the layer is the only record of it.
 */
export async function readLayer(
  context: ResetContext,
  rewinder: Rewinder,
  below: Layer,
  changes: Changes,
): Promise<Layer | undefined> {
  const { connection } = context
  if (changes.schema.length > 0 || changes.analyzed) return undefined
  const written = changes.tables.map(({ table }) => table)
  const oids = oidsOf([...written, ...changes.maintained.filter(table => table.rows && isSmall(table))])
  const uncounted = oids.length > 0 ? await readTables(connection, oids) : []
  const bytes = uncounted.reduce((sum, table) => sum + table.bytes, below.bytes)
  const fits = (table: Table): boolean => table.kind === 'table' && table.readable && isSmall(table)
  if (bytes > MOST_SEED_BYTES || !uncounted.every(fits)) return undefined

  const changed = (await countRows(connection, uncounted)).map(table => {
    // The table's new gaps hold dead rows, and a VACUUM would turn them into free slots for later rows. Marking it as
    // never vacuumed makes a reset insert its rows again instead.
    const gainedGaps = !table.dense && rewinder.target.table(table.oid)?.dense
    return gainedGaps ? { ...table, vacuumed: false } : table
  })
  const storage = parseStorage(await connection.one(ALL_STORAGE.text))
  const layer: Layer = {
    tables: replacing(below.tables, changed),
    sequences: replacing(below.sequences, await readPositions(connection, changes.sequences)),
    estimates: new Map([...storage].map(([oid, { estimate }]) => [oid, estimate])),
    seeds: await below.seeds.with(
      connection,
      context.template,
      changed.filter(table => table.rows),
    ),
    bytes,
  }
  return (await canBeReplayed(context, rewinder, below, layer)) ? layer : undefined
}

async function canBeReplayed(
  context: ResetContext,
  rewinder: Rewinder,
  below: Layer,
  layer: Layer,
): Promise<boolean> {
  const target = new TargetState('restored', context.template)
  target.moveTo({ ...below, tables: context.template.tables }, layer)
  try {
    const changes = changesBetween(below, layer, target, NO_CHANGES)
    const { refilled, affected } = rewinder.plan(changes, layer.seeds, { hasVisitors: false }, target)
    const needsRights = ({ oid, rows }: Table): boolean =>
      rows !== 0 && estimatedRows(layer.estimates.get(oid)) >= 0
    if (!rewinder.rights.setsEstimates && affected.some(needsRights)) return false
    if (changes.sequences.some(({ position }) => position === null)) return false
    for (const table of refilled) {
      if (!table.validated || !layer.seeds.has(table)) return false
      if (table.pages > 1 && !(await keepsItsLayout(context, layer, table))) return false
    }
    return true
  } catch (error) {
    if (error instanceof NeedsClone || codeOf(error) === 'SERVER_ERROR') return false
    throw error
  }
}

/** Tries, in a temporary table, whether the rows come out in their order: a short one may slip into an earlier page. */
async function keepsItsLayout(
  { connection, template }: ResetContext,
  layer: Layer,
  table: Table,
): Promise<boolean> {
  if (!table.keepsRowSizes || template.hooks.some(({ occasions }) => occasions.includes('ddl'))) return false
  let same = false
  const script = new Script()
  script.add('BEGIN')
  script.add(
    `CREATE TEMPORARY TABLE trial (LIKE ${qualified(table)} INCLUDING STORAGE INCLUDING COMPRESSION INCLUDING GENERATED)`,
  )
  script.add(layer.seeds.insertFor(table, 'pg_temp.trial'))
  script.addOne<{ rows: string; pages: number }>(
    `SELECT array_agg(t.*)::text AS rows, pg_relation_size('pg_temp.trial') / current_setting('block_size')::int AS pages
     FROM pg_temp.trial t`,
    ({ rows, pages }) => {
      same = layer.seeds.are(table, rows) && isSameSizeToPlanner(table, layer.estimates.get(table.oid), pages)
    },
  )
  script.add('ROLLBACK')
  await script.run(connection)
  return same
}

/** The list in its order, with each item replaced by the one in `newer` that has its id, if there is one. */
function replacing<T extends { readonly oid: number }>(list: readonly T[], newer: readonly T[]): T[] {
  const byOid = new Map(newer.map(one => [one.oid, one]))
  return list.map(one => byOid.get(one.oid) ?? one)
}

import { mayReplace, ON_THE_DATABASE } from './excuses.mjs'
import { AsMigrated, AsModelled } from './expectations.mjs'
import { ACTIONS, ADDITIONS, UPHEAVALS } from './generators/actions.mjs'
import { buildSchema, ENTRIES } from './generators/schema.mjs'
import {
  comparableMeasurements,
  comparableOrder,
  comparableQueries,
  isResized,
  startsWithDeadRows,
} from './limits.mjs'
import { differences } from './oracle/observe.mjs'
import { Twin } from './oracle/twin.mjs'
import { Subject } from './subject.mjs'

const CYCLES_SHOWN = 4
/** Actions that leave no dead rows, which a reset does not make again, and nothing that would break the probe. */
const TIDY = /^(insert by id|insert bare|.*val|look up|lock rows|large object|new (table|objects?|trigger))$/

/** Plays one scenario, and throws at the first lease that is not as it should be. */
export async function play(world, { kind, migrator = true, checkpoints }, scenario, record) {
  const schema = buildSchema(scenario.schema, world)
  const { tables } = schema
  const pick = index => tables[index % tables.length]
  const modelled = kind === 'truncate' || kind === 'drop'
  const except = modelled ? scenario.except.map(({ table, form }) => ENTRIES[form](pick(table))) : []
  const reset = { kind, except }
  const scripts = migrator ? schema.scripts : []
  const twin = new Twin(world)
  const subject = new Subject(world, scripts, reset)
  const expected = modelled
    ? new AsModelled(twin, scripts, tables, reset)
    : new AsMigrated(
        twin,
        scripts,
        tables.filter(({ seed }) => seed !== 'large'),
        kind === 'rollback' ? 1 : 2,
      )
  const history = []
  let scanned = false
  /** The tables that tests have acted on, in this clone, before a reset that had to scan. */
  const writtenUnseen = new Set()
  /** Whether a checkpoint holds a change to the schema, which only a new clone takes away again. */
  let holdsDdl = false
  /** Whether the database has been cloned again under the checkpoints that now stand. */
  let clonedUnderCheckpoint = false

  const compare = (what, [found, wanted]) => {
    const lines = differences(found, wanted)
    if (lines.length > 0) throw new Error(`${what} differs:\n${lines.slice(0, 12).join('\n')}`)
  }
  const compareState = async definitions => {
    const options = { ordered: expected.ordered, definitions, setsEstimates: world.setsEstimates }
    const observed = subject.observe(options)
    const sides = await Promise.all([observed, expected.state(options, observed)])
    compare('The next lease', expected.probed ? sides : sides.map(comparableMeasurements))
    if (!modelled && subject.measuredAtCheckpoint) {
      const found = sides[0].filter(line => /^(estimate|statistics) /.test(line))
      compare('What the planner knew at the checkpoint', [found, subject.measuredAtCheckpoint])
    }
  }
  const compareProbes = async () => {
    const sides = await Promise.all([subject.probe(expected), expected.probe()])
    const limits = {
      tables: modelled ? [] : expected.tables,
      scanned,
      writtenUnseen,
      analyzed: schema.extras.includes('analyzed'),
    }
    compare(
      'The order of new rows',
      sides.map(({ order }) => comparableOrder(order, sides[1].order, limits)),
    )
    if (String(sides[0].order) !== String(sides[1].order)) return
    compare(
      'What queries give',
      sides.map(({ queries }) => comparableQueries(queries, limits)),
    )
  }

  async function runTest(cycle, steps, run) {
    history.push({ ...cycle, steps })
    const before = subject.tally()
    const wasUntidy = !expected.probed
    const [outcomes, feasible] = await Promise.all([run(), expected.follow(steps, cycle)])
    const after = subject.tally()
    const reason = Object.keys(after.replacements).find(
      one => after.replacements[one].count !== before.replacements[one]?.count,
    )
    if (!feasible && !reason) throw new Error('An excepted table was in the way, yet nothing was replaced')
    const detail = after.replacements[reason]?.examples.at(-1).detail
    const untidy = wasUntidy || !expected.probed || (holdsDdl && cycle.end !== 'reset')
    const test = { ...cycle, untidy, clonedUnderCheckpoint }
    if (reason && feasible && !mayReplace(reset, test, { reason, detail }, schema, world)) {
      throw new Error(`Needlessly replaced: ${reason} ${detail}`)
    }
    clonedUnderCheckpoint = expected.checkpoints.length > 0 && (clonedUnderCheckpoint || Boolean(reason))
    if (reason) await expected.startAgain()
    const path = reason ? 'replaced' : after.scans > before.scans ? 'scan' : 'counters'
    const isBlind = path === 'scan' || lostCounts(cycle)
    scanned = !reason && (scanned || isBlind)
    if (reason) writtenUnseen.clear()
    else if (isBlind) for (const { table } of cycle.actions) writtenUnseen.add(pick(table))
    return { outcomes, path, reason, end: cycle.end }
  }

  const settle = via => runTest({ via, end: 'reset', actions: [] }, [], () => subject.reset())

  /**
   * Whether the action leaves the same state here as in the twin, so that a checkpoint may hold it. The documented
   * limits say that it need not in a large table, nor where it meets dead rows that only one side has.
   */
  function isReplayable({ name, table }) {
    if (ON_THE_DATABASE.includes(name) || name === 'temporary table') return false
    if (modelled) return true
    if (tables.some(({ seed }) => seed === 'large')) return false
    if (startsWithDeadRows(pick(table)) || isResized(pick(table)) || (scanned && pick(table).rows > 100))
      return false
    return (
      !/vacuum|freeze/.test(name) || !(scanned || tables.some(startsWithDeadRows) || tables.some(isResized))
    )
  }

  /** How a test ends. A lease that has checkpoints goes on until they have been released, or a client leaks. */
  function endOf({ via, end, checkpoint, actions }) {
    const { length } = expected.checkpoints
    if (via === 'leaked client') return 'release'
    if (checkpoint === 'release' && length > 0) return 'release checkpoint'
    const replayable = actions.every(isReplayable)
    if (checkpoint === 'take' && checkpoints && replayable && length < expected.mostCheckpoints)
      return 'checkpoint'
    return via === 'open client' || length > 0 ? 'reset' : end
  }

  async function playCycle(drawn, index) {
    const cycle = { ...drawn, end: endOf(drawn), tidy: drawn.actions.every(({ name }) => TIDY.test(name)) }
    const ownMigration = kind === 'drop' ? cycle.migrate === 'yes' : !migrator && index % 8 === 0
    const actions = cycle.actions.map(({ name, table, x }) => ({
      name,
      steps: ACTIONS[name](pick(table), x),
    }))
    const steps = [...(ownMigration ? schema.statements : []), ...actions.flatMap(action => action.steps)]
    // A checkpoint must not hold the probe's rows, which the twin does not replay.
    // Under rollback, another client would wait for ever on the locks that the probe's transaction holds.
    if (cycle.end === 'checkpoint' || (kind === 'rollback' && cycle.via !== 'pool')) await settle('pool')
    const isDdl = ({ name }) => name in UPHEAVALS || name in ADDITIONS || name === 'temporary table'
    if (expected.checkpoints.length === 0) holdsDdl = false
    holdsDdl ||= cycle.end === 'checkpoint' && actions.some(isDdl)
    const result = await runTest(cycle, steps, () => subject.cycle(steps, cycle))
    record(result, ownMigration ? result.outcomes.slice(schema.statements.length) : result.outcomes, actions)
    // The twin has no client that stays open, to keep a session's state as this one would.
    if (modelled) await subject.closeOpenClient()
    const last = index === scenario.cycles.length - 1
    // A wrong definition stays wrong, so where nothing is known to have touched one, sampling finds it.
    const touched = ownMigration || actions.some(isDdl)
    await compareState((touched && !result.reason) || holdsDdl || cycle.definitions === 'yes' || last)
    // Only the probe looks through the client that stayed open.
    if (expected.probed && (cycle.probe === 'yes' || cycle.via === 'open client')) await compareProbes()
    if (cycle.settle === 'yes') await settle('the observer')
  }

  try {
    if (!(await expected.start())) return await requireRefusal(subject)
    await subject.start()
    await compareState(false)
    for (const [index, cycle] of scenario.cycles.entries()) await playCycle(cycle, index)
  } catch (error) {
    error.story = [
      ...schema.scripts,
      `-- ${kind}, except ${except.join(', ') || 'none'}; ${history.length} resets, of which the last were:`,
      ...expected.checkpoints.map(steps =>
        tell({ via: 'any client', end: 'a checkpoint that still stands', steps }),
      ),
      ...history.slice(-CYCLES_SHOWN).map(tell),
    ].join('\n')
    throw error
  } finally {
    await subject.close()
    await twin.drop()
    await world.clear()
  }
}

/** A reset scans after this too, though `stats()` does not say so. */
const lostCounts = ({ actions }) => actions.some(({ name }) => name.includes('lose'))

async function requireRefusal(subject) {
  const error = await subject.start().catch(error => error)
  if (!/cannot be (emptied|dropped)/.test(error?.message)) {
    throw new Error(`An except-list that cannot be met was not refused: ${error?.message}`)
  }
}

function tell({ via, end, probe, steps }) {
  const lines = steps.slice(-15).map(step => (step.copy ?? step).replace(/\s+/g, ' ').slice(0, 130))
  return [`-- via ${via}, then ${end ?? 'reset'}${probe === 'yes' ? ', then probed' : ''}`, ...lines].join(
    '\n',
  )
}

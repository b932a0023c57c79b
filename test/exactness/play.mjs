import { deedOf } from './deeds.mjs'
import { AsMigrated, AsModelled } from './expectations.mjs'
import { ACTIONS, ADDITIONS, UPHEAVALS } from './generators/actions.mjs'
import { resolveBusy } from './generators/busy.mjs'
import { buildSchema, ENTRIES } from './generators/schema.mjs'
import { Twin } from './oracle/twin.mjs'
import { Referee } from './referee.mjs'
import { Situation } from './situation.mjs'
import { Subject } from './subject.mjs'

const CYCLES_SHOWN = 4

const isDdl = ({ name }) => name in UPHEAVALS || name in ADDITIONS || /^(temporary table|migrate)$/.test(name)

/** Plays one scenario, and throws at the first lease that is not as it should be. */
export async function play(
  world,
  { kind, migrator = true, checkpoints, sequences },
  scenario,
  { record, allowance },
) {
  const schema = buildSchema(scenario.schema, world)
  const { tables } = schema
  const pick = index => tables[index % tables.length]
  const modelled = kind === 'truncate' || kind === 'drop'
  const except = modelled ? scenario.except.map(({ table, form }) => ENTRIES[form](pick(table))) : []
  const reset = { kind, except, sequences }
  const scripts = migrator ? schema.scripts : []
  const twin = new Twin(world)
  const subject = new Subject(world, scripts, reset)
  const expected = modelled
    ? new AsModelled(twin, scripts, tables, reset)
    : new AsMigrated(twin, scripts, tables, kind === 'rollback' ? 1 : 2)
  const situation = new Situation(world, reset, schema, expected)
  const referee = new Referee(subject, expected, situation, allowance)
  const history = []

  /** Runs a test and its reset, and judges any new clone. Returns the deeds, and what the reset did. */
  async function runTest(cycle, actions) {
    const steps = actions.flatMap(action => action.steps)
    const unawaited = cycle.busy?.inFlight?.actions ?? []
    history.push({ ...cycle, steps })
    const [{ outcomes, met, replacements, scanned }, feasible] = await Promise.all([
      subject.cycle(steps, cycle),
      expected.follow([...steps, ...unawaited.flatMap(action => action.steps)], cycle),
    ])
    const isRolledBack = kind === 'rollback' && cycle.via === 'pool'
    const deeds = [...actions, ...unawaited].map(action => {
      const deed = deedOf(action, tables)
      const own = outcomes.splice(0, action.steps.length)
      return { ...deed, lasts: deed.lasts && !isRolledBack, succeeded: own.every(code => code === null) }
    })
    const cloned = replacements.length > 0
    situation.follow({ ...cycle, isInConflict: !feasible }, deeds, {
      isBlind: scanned || lostCounts(cycle),
      cloned,
    })
    referee.judgeClones(replacements)
    await referee.prepareProbe()
    if (cloned) {
      situation.startAgain()
      await expected.startAgain()
      // A late write may have reached the new clone, where it stays if its table is excepted. The model decides that.
      if (modelled && unawaited.length > 0 && expected.checkpoints.length === 0) {
        const late = unawaited.slice(0, await subject.rowsIn('public.lookup'))
        await expected.follow(late.flatMap(action => action.steps))
      }
    }
    return { path: cloned ? 'replaced' : scanned ? 'scan' : 'counters', end: cycle.end, deeds, met }
  }

  const settle = via => runTest({ via, end: 'reset', actions: [] }, [])

  /** How a test ends. A lease goes on until its checkpoints have been released and its clients closed, or one leaks. */
  function endOf({ via, end, checkpoint, busy }, actions) {
    const { length } = expected.checkpoints
    if (via === 'leaked client') return 'release'
    if (checkpoint === 'release' && length > 0) return 'release checkpoint'
    const mayBeHeld = action => !allowance.grants('unheld', deedOf(action, tables), situation)
    if (checkpoint === 'take' && checkpoints && length < expected.mostCheckpoints && actions.every(mayBeHeld))
      return 'checkpoint'
    return via === 'open client' || length > 0 || busy ? 'reset' : end
  }

  async function playCycle(drawn, index) {
    allowance.nextCycle()
    const migrates = kind === 'drop' ? drawn.migrate === 'yes' : !migrator && index % 8 === 0
    const actions = [
      ...(migrates ? [{ name: 'migrate', table: pick(0), steps: schema.statements }] : []),
      ...drawn.actions.map(({ name, table, x }) => ({
        name,
        table: pick(table),
        steps: ACTIONS[name](pick(table), x),
      })),
    ]
    const end = endOf(drawn, actions)
    const endsInCheckpoint = end === 'checkpoint'
    const busy =
      drawn.busy &&
      resolveBusy(drawn.busy, pick, { endsInCheckpoint, outlastsReset: endsInCheckpoint || modelled })
    const cycle = { ...drawn, end, busy }
    // A checkpoint must not hold the probe's rows, which the twin does not replay.
    // Under rollback, another client would wait for ever on the locks that the probe's transaction holds.
    if (endsInCheckpoint || (kind === 'rollback' && cycle.via !== 'pool')) await settle('nobody')
    const result = await runTest(cycle, actions)
    record(result)
    // The twin has no client that stays open, to keep a session's state as this one would.
    if (modelled) await subject.closeOpenClient()
    // A wrong definition stays wrong, so where nothing is known to have touched one, sampling finds it.
    const touched = [...situation.held, ...(result.path === 'replaced' ? [] : situation.undone)].some(isDdl)
    await referee.compareState(touched || cycle.definitions === 'yes' || index === scenario.cycles.length - 1)
    // Only the probe looks through the client that stayed open.
    if (cycle.probe === 'yes' || cycle.via === 'open client') await referee.compareProbes()
    if (cycle.settle === 'yes') await settle('nobody')
  }

  try {
    if (!(await expected.start())) return await requireRefusal(subject)
    await Promise.all([subject.start(), referee.prepareProbe()])
    await referee.compareState(false)
    for (const [index, cycle] of scenario.cycles.entries()) {
      if (!subject.explainsClones) break
      await playCycle(cycle, index)
    }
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

function tell({ via, end, probe, steps, busy = {} }) {
  const { inFlight, poller, driver } = busy
  const brief = step => (step.copy ?? step).replace(/\s+/g, ' ').slice(0, 130)
  return [
    `-- via ${via}, then ${end}${probe === 'yes' ? ', then probed' : ''}`,
    ...steps.slice(-15).map(brief),
    driver && `-- a caching driver reads ${driver.sql}`,
    poller && `-- a poller that ${poller.form} counts ${poller.sql}`,
    inFlight &&
      `-- not awaited, ${inFlight.moment} the reset: ${inFlight.form}, from ${brief(inFlight.actions[0].steps[0])}`,
  ]
    .filter(Boolean)
    .join('\n')
}

import { mayReplace } from './excuses.mjs'
import { AsMigrated, AsModelled } from './expectations.mjs'
import { ACTIONS, UPHEAVALS } from './generators/actions.mjs'
import { buildSchema, ENTRIES } from './generators/schema.mjs'
import { differences } from './oracle/observe.mjs'
import { Twin } from './oracle/twin.mjs'
import { Subject } from './subject.mjs'

const CYCLES_SHOWN = 4

/** Plays one scenario, and throws at the first lease that is not as it should be. */
export async function play(world, { kind, migrator = true }, scenario, record) {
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

  const compare = (what, [found, wanted]) => {
    const lines = differences(found, wanted)
    if (lines.length > 0) throw new Error(`${what} differs:\n${lines.slice(0, 12).join('\n')}`)
  }
  const compareState = async definitions => {
    const options = { ordered: expected.ordered, definitions }
    compare('The next lease', await Promise.all([subject.observe(options), expected.state(options)]))
  }
  const compareOrder = async () => {
    const found = subject.probeOrder(expected.tables, expected.connections)
    const sides = await Promise.all([found, expected.order()])
    // The documented limit: a scan can overlook dead rows in a seeded table's last page. New rows still follow
    // the seeds, but two connections then leave that page at another row than they would in a new clone.
    const blur = (line, index) =>
      scanned && !modelled && expected.tables[index].rows > 0 ? line.replace(/\b900\d\b/g, 'new') : line
    compare(
      'The order of new rows',
      sides.map(lines => lines.map(blur)),
    )
  }

  async function runTest(cycle, steps, run) {
    history.push({ ...cycle, steps })
    const before = subject.tally()
    const [outcomes, feasible] = await Promise.all([run(), expected.follow(steps)])
    const after = subject.tally()
    const reason = Object.keys(after.reasons).find(one => after.reasons[one] !== before.reasons[one])
    if (!feasible && !reason) throw new Error('An excepted table was in the way, yet nothing was replaced')
    const detail = after.details[reason]?.examples.at(-1).detail
    if (reason && feasible && !mayReplace(reset, cycle, reason, tables, detail)) {
      throw new Error(`Needlessly replaced: ${reason} ${detail}`)
    }
    const handedOver = cycle.via === 'parked' || (cycle.end === 'handover' && cycle.via === 'pool')
    if (handedOver && !reason && after.takenOver === before.takenOver)
      throw new Error('It was not taken over')
    if (reason) await expected.startAgain()
    const path = reason ? 'replaced' : after.scans > before.scans ? 'scan' : 'counters'
    scanned =
      !reason && (scanned || path === 'scan' || after.takenOver > before.takenOver || lostCounts(cycle))
    return { outcomes, path, reason, takenOver: after.takenOver > before.takenOver }
  }

  const settle = via => runTest({ via, actions: [] }, [], () => subject.reset())

  async function playCycle(cycle, index) {
    const ownMigration = kind === 'drop' ? cycle.migrate === 'yes' : !migrator && index % 8 === 0
    const actions = cycle.actions.map(({ name, table, x }) => ({
      name,
      steps: ACTIONS[name](pick(table), x),
    }))
    const steps = [...(ownMigration ? schema.statements : []), ...actions.flatMap(action => action.steps)]
    // The twin must see the same resets, and a parked database has just had one.
    // Under rollback, another client would wait for ever on the locks that the probe's transaction holds.
    if (cycle.via === 'parked' || (kind === 'rollback' && cycle.via !== 'pool')) await settle('pool')
    const result = await runTest(cycle, steps, () => subject.cycle(steps, cycle))
    record(result, ownMigration ? result.outcomes.slice(schema.statements.length) : result.outcomes, actions)
    // The twin has no client that stays open, to keep a session's state as this one would.
    if (modelled) await subject.closeOpenClient()
    const last = index === scenario.cycles.length - 1
    // A wrong definition stays wrong, so where nothing is known to have touched one, sampling finds it.
    const touched =
      ownMigration || actions.some(({ name }) => name in UPHEAVALS || /object|temporary/.test(name))
    await compareState((touched && !result.reason) || cycle.definitions === 'yes' || last)
    // Only the probe looks through the client that stayed open.
    if (cycle.probe === 'yes' || cycle.via === 'open client') await compareOrder()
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

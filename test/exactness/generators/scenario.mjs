import fc from 'fast-check'
import { ACTIONS, ADDITIONS, UPHEAVALS } from './actions.mjs'
import { busyArbitrary } from './busy.mjs'
import { ENTRIES, schemaArbitrary } from './schema.mjs'

const weighted = weights =>
  fc.constantFrom(...Object.entries(weights).flatMap(([value, weight]) => Array(weight).fill(value)))

/** Each of these costs a new connection, a scan or a clone, and so is drawn less often. */
const COSTLY = /setting|that sets|uncounted|counts|temporary|thousands|analyze/

const isFavoured = (name, favour) => Boolean(favour) && new RegExp(favour).test(name)

function actionArbitrary(upheavals, favour) {
  const weightOf = name => {
    if (isFavoured(name, favour)) return 100
    if (name in UPHEAVALS) return upheavals
    if (name in ADDITIONS) return Math.max(upheavals, 8)
    return COSTLY.test(name) ? 6 : 24
  }
  return fc.oneof(
    ...Object.keys(ACTIONS).map(name => ({ arbitrary: fc.constant(name), weight: weightOf(name) })),
  )
}

/** One test. `upheavals` is the weight of DDL and its like, against 24 for a plain write. */
const cycleArbitrary = (upheavals, favour) =>
  fc.record({
    actions: fc.array(
      fc.record({
        name: actionArbitrary(upheavals, favour),
        table: fc.nat(20),
        x: fc.nat(99),
      }),
      { minLength: 1, maxLength: 3 },
    ),
    // An open client outlives db.reset().
    via: weighted({ pool: 12, 'closed client': 3, 'open client': 5 }),
    end: weighted({ release: 2, reset: 1 }),
    // Where the set-up has checkpoints, whether the test ends by taking or releasing a checkpoint, in place of `end`.
    checkpoint: weighted({ no: isFavoured('checkpoint', favour) ? 6 : 20, take: 3, release: 4 }),
    probe: weighted({ no: 2, yes: 1 }),
    definitions: weighted({ no: 7, yes: 1 }),
    // Observing a sequence moves its counter, which would hide a blind detector. A reset in between ends that.
    settle: weighted({ no: 1, yes: 1 }),
    // Under drop, whether the test first runs the migration itself.
    migrate: weighted({ no: 2, yes: 1 }),
  })

/** A leak costs as much as ten other cycles. They are spaced evenly, so that even a short scenario has one. */
const withLeaks = cycles =>
  cycles.map((cycle, index) => (index % 50 === 5 ? { ...cycle, via: 'leaked client' } : cycle))

/** Tests use the tables that their `beforeAll` filled, so the one after a checkpoint begins with such a table. */
const withSharedTables = cycles =>
  cycles.map((cycle, index) => {
    const before = cycles[index - 1]
    if (before?.checkpoint !== 'take') return cycle
    const [first, ...others] = cycle.actions
    return { ...cycle, actions: [{ ...first, table: before.actions.at(-1).table }, ...others] }
  })

/** A test that leaks a client ends its lease. One that changes columns under the driver does so last. */
const withApplication = ([cycles, doings]) =>
  cycles.map((cycle, index) => {
    const busy = doings[index]
    if (cycle.via === 'leaked client' || !(busy?.inFlight || busy?.driver)) return cycle
    const reshapes = busy.driver?.reshape
      ? [{ name: busy.driver.reshape, table: busy.driver.table, x: 0 }]
      : []
    return { ...cycle, busy, actions: [...cycle.actions, ...reshapes] }
  })

/** A schema, an except-list, and the tests that take turns on it. */
export function scenarioArbitrary({ kind, gateway, cycles, favour }) {
  const upheavals = { truncate: 4, drop: 25 }[kind] ?? 1
  const tests = fc
    .array(cycleArbitrary(upheavals, favour), { minLength: cycles, maxLength: cycles })
    .map(withLeaks)
    .map(withSharedTables)
  return fc.record({
    schema: schemaArbitrary,
    except: fc.array(fc.record({ table: fc.nat(20), form: fc.nat(ENTRIES.length - 1) }), { maxLength: 2 }),
    cycles: fc
      .tuple(tests, gateway ? busyArbitrary(cycles, name => isFavoured(name, favour)) : fc.constant([]))
      .map(withApplication),
  })
}

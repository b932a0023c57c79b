// What the application does besides the test. Only the gateway can answer for it.
import fc from 'fast-check'
import { ACTIONS, RESHAPES } from './actions.mjs'

export const IN_FLIGHT = ['one statement', 'a chain', 'a transaction', 'a burst', 'a new connection']

/** `writes` is a heartbeat, which the others lack. */
export const POLLERS = {
  pauses: { pauseMs: 5 },
  'never pauses': {},
  'pauses between transactions': { pauseMs: 5, inTransaction: true },
  'never pauses between transactions': { inTransaction: true },
  'connects each time': { connects: true },
  writes: { pauseMs: 5, writes: true },
}

const STATEMENTS = { 'a chain': 5, 'a transaction': 3, 'a burst': 12 }
/** The first reset that meets a poller waits for up to a second. So a poller comes seldom, and stays a while. */
const POLLER = { every: 40, from: 6, to: 10 }

const oneIn = (count, arbitrary) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: fc.constant(undefined), weight: count - 1 })

/** For each cycle, what the application does. If `favoured`, it does so more often. */
export function busyArbitrary(cycles, favoured) {
  const inFlight = fc.record({
    form: fc.constantFrom(...IN_FLIGHT),
    moment: fc.constantFrom('before', 'before', 'during'),
    table: fc.nat(20),
    x: fc.nat(80),
  })
  const one = fc.record({
    inFlight: oneIn(favoured('in flight') ? 1 : 5, inFlight),
    // It is what a poller is there to disturb.
    amidPolls: inFlight,
    poller: fc.record({ form: fc.constantFrom(...Object.keys(POLLERS)), table: fc.nat(20) }),
    driver: oneIn(
      favoured('driver') ? 1 : 8,
      fc.record({
        table: fc.nat(20),
        reshape: oneIn(3, fc.constantFrom(...Object.keys(RESHAPES))),
        inTransaction: fc.boolean(),
      }),
    ),
  })
  const every = favoured('poller') ? POLLER.to : POLLER.every
  return fc.array(one, { minLength: cycles, maxLength: cycles }).map(all =>
    all.map(({ inFlight, amidPolls, driver }, index) => {
      const turn = index % every
      if (turn < POLLER.from || turn >= POLLER.to) return { inFlight, driver }
      // An application writes in the same way in test after test, which must not make its writes pass for a poller's.
      const first = all[index - turn + POLLER.from]
      const { inTransaction, connects } = POLLERS[first.poller.form]
      // Nor must a write that begins just as a poll does, once the poller is known.
      const alike = (inTransaction && 'a transaction') || (connects && 'a new connection')
      const disguise = alike && turn === POLLER.to - 1 && { form: alike, moment: 'during' }
      return {
        inFlight: { ...amidPolls, table: first.amidPolls.table, ...disguise },
        poller: first.poller,
        driver,
      }
    }),
  )
}

/**
 * Gives what was drawn its tables and its SQL. If `outlastsReset`, as under a checkpoint or an except-list, the twin
 * must be able to repeat the writes, so they go to a table in which their order and their moment leave no trace.
 */
export function resolveBusy({ inFlight, poller, driver }, pick, { outlastsReset, endsInCheckpoint }) {
  const writes = ({ form, moment, table, x }) => {
    const nth = index => {
      const name = outlastsReset
        ? 'look up'
        : form !== 'a burst' && (x + index) % 4 === 0
          ? 'update'
          : 'insert by id'
      return {
        name,
        table: pick(table),
        steps: ACTIONS[name](pick(table), outlastsReset ? x : x + index).slice(0, 1),
      }
    }
    const actions = Array.from({ length: STATEMENTS[form] ?? 1 }, (_, index) => nth(index))
    if (!endsInCheckpoint) return { form, moment, actions }
    // Inserts that race each other can spread over more pages than the twin's.
    return { form: form === 'a burst' ? 'a chain' : form, moment: 'before', actions }
  }
  const form = poller?.form === 'writes' && outlastsReset ? 'pauses' : poller?.form
  return {
    inFlight: inFlight && writes(inFlight),
    poller: poller && { form, ...POLLERS[form], sql: pick(poller.table).sql },
    driver: driver && { ...driver, sql: pick(driver.table).sql },
  }
}

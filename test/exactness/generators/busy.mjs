// What the application does besides the test. Only the gateway can answer for it.
import fc from 'fast-check'
import { ACTIONS, RESHAPES } from './actions.mjs'

/** By form, how many writes it has. Only these are short enough to be undone beside a poller that never pauses. */
const SHORT = {
  'one statement': 1,
  'a chain': 5,
  'a transaction': 3,
  'a burst': 12,
  'a new connection': 1,
  'a job that begins as a poll': 1,
  'a job that was awaited at first': 8,
}
const LONG = { 'a long chain': 40, 'another process': 20 }
/** It takes over a second, so it is placed and not drawn. */
const SLOW = { 'a slow job': 25 }
const WRITES = { ...SHORT, ...LONG, ...SLOW }

export const IN_FLIGHT = Object.keys(WRITES)

/** `writes` is a heartbeat, which the others lack. One that never pauses is replaced by `next` after a cycle. */
export const POLLERS = {
  pauses: { pauseMs: 5 },
  'pauses between transactions': { pauseMs: 5, inTransaction: true },
  'pauses between connections': { pauseMs: 5, connects: true },
  writes: { pauseMs: 5, writes: true },
  'never pauses': { next: 'pauses' },
  'never pauses between transactions': { inTransaction: true, next: 'pauses between transactions' },
  'never pauses between connections': { connects: true, next: 'pauses between connections' },
}

/** Where, in each stretch of 40 cycles, a poller runs, and a slow job is followed by quick ones with its statement. */
const STRETCH = 40
const POLLER = { from: 6, to: 10 }
const SLOW_JOB = { from: 20, to: 23 }

/** A poller that never pauses costs a wait of five seconds, so it is drawn less often. */
const pollerForm = fc.oneof(
  ...Object.entries(POLLERS).map(([form, { pauseMs }]) => ({
    arbitrary: fc.constant(form),
    weight: pauseMs ? 2 : 1,
  })),
)

const oneIn = (count, arbitrary) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: fc.constant(undefined), weight: count - 1 })

/** For each cycle, what the application does. If `favoured`, it does so more often. */
export function busyArbitrary(cycles, favoured) {
  const inFlight = fc.record({
    form: fc.constantFrom(...Object.keys({ ...SHORT, ...LONG })),
    moment: fc.constantFrom('before', 'before', 'during'),
    table: fc.nat(20),
    x: fc.nat(80),
  })
  const one = fc.record({
    inFlight: oneIn(favoured('in flight') ? 1 : 5, inFlight),
    // It is what a poller is there to disturb.
    amidPolls: inFlight,
    poller: fc.record({ form: pollerForm, table: fc.nat(20) }),
    driver: oneIn(
      favoured('driver') ? 1 : 8,
      fc.record({
        table: fc.nat(20),
        reshape: oneIn(3, fc.constantFrom(...Object.keys(RESHAPES))),
        inTransaction: fc.boolean(),
      }),
    ),
  })
  const every = favoured('poller') ? POLLER.to : STRETCH
  return fc.array(one, { minLength: cycles, maxLength: cycles }).map(all =>
    all.map(({ inFlight, amidPolls, driver }, index) => {
      const turn = index % every
      if (turn >= SLOW_JOB.from && turn < SLOW_JOB.to) {
        const form = turn === SLOW_JOB.from ? 'a slow job' : 'a chain'
        return {
          inFlight: { ...all[index - turn + SLOW_JOB.from].amidPolls, form, moment: 'before' },
          driver,
        }
      }
      if (turn < POLLER.from || turn >= POLLER.to) return { inFlight, driver }
      // An application writes in the same way in test after test, which must not make its writes pass for a poller's.
      const first = all[index - turn + POLLER.from]
      const { inTransaction, connects, next } = POLLERS[first.poller.form]
      const isEndless = next && turn === POLLER.from
      // Nor must a write that begins just as a poll does.
      const alike = (inTransaction && 'a transaction') || (connects && 'a new connection')
      const disguise = alike && (isEndless || turn === POLLER.to - 1) && { form: alike, moment: 'during' }
      const shortened = isEndless && amidPolls.form in LONG && { form: 'a chain' }
      return {
        inFlight: { ...amidPolls, table: first.amidPolls.table, ...shortened, ...disguise },
        poller: next && !isEndless ? { ...first.poller, form: next } : first.poller,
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
    const actions = Array.from({ length: WRITES[form] }, (_, index) => nth(index))
    const { sql } = pick(table)
    // Nothing tells us when another process has sent its first statement, so it cannot be made to do so during a reset.
    if (!endsInCheckpoint)
      return { form, moment: form === 'another process' ? 'before' : moment, actions, sql }
    // Inserts that race each other can spread over more pages than the twin's.
    return { form: form === 'a burst' ? 'a chain' : form, moment: 'before', actions, sql }
  }
  const form = poller?.form === 'writes' && outlastsReset ? 'pauses' : poller?.form
  return {
    inFlight: inFlight && writes(inFlight),
    poller: poller && { form, ...POLLERS[form], sql: pick(poller.table).sql },
    driver: driver && { ...driver, sql: pick(driver.table).sql },
  }
}

// EXACTNESS_SEED    another seed
// EXACTNESS_CYCLES  at least this many cycles in all
// EXACTNESS_LENGTH  at most this many cycles on one schema
// EXACTNESS_FAVOUR  a regular expression for actions to draw more often, among which are also
//                   "checkpoint", "in flight", "poller" and "driver"
// EXACTNESS_ONLY    a regular expression that chooses among the set-ups
import fc from 'fast-check'
import t from 'tap'
import { Allowance } from './allowance.mjs'
import { mostClones } from './exemptions.mjs'
import { ACTIONS } from './generators/actions.mjs'
import { IN_FLIGHT, POLLERS } from './generators/busy.mjs'
import { scenarioArbitrary } from './generators/scenario.mjs'
import { play } from './play.mjs'
import { startWorlds } from './world.mjs'

const { EXACTNESS_SEED = '1', EXACTNESS_CYCLES = '250', EXACTNESS_LENGTH, EXACTNESS_ONLY = '' } = process.env
const { EXACTNESS_FAVOUR } = process.env

/** `share` is about a percentage of the cycles. Truncate and drop take several times as long for each. */
const SET_UPS = [
  { kind: 'restore', login: 'superuser', gateway: true, checkpoints: true, share: 16 },
  { kind: 'restore', login: 'CREATEDB', gateway: true, checkpoints: true, share: 14 },
  { kind: 'restore', login: 'superuser', checkpoints: true, share: 8 },
  { kind: 'restore', login: 'CREATEDB', share: 12 },
  { kind: 'restore', login: 'role', gateway: true, share: 8 },
  { kind: 'restore', login: 'superuser', counts: 'off', share: 7 },
  { kind: 'restore', login: 'CREATEDB', counts: 'off', share: 7 },
  { kind: 'rollback', login: 'superuser', share: 8 },
  { kind: 'rollback', login: 'CREATEDB', share: 8 },
  { kind: 'truncate', login: 'superuser', gateway: true, checkpoints: true, share: 4 },
  { kind: 'truncate', login: 'CREATEDB', checkpoints: true, share: 4 },
  { kind: 'truncate', login: 'role', counts: 'off', migrator: false, share: 1.5 },
  { kind: 'drop', login: 'superuser', checkpoints: true, share: 1 },
  { kind: 'drop', login: 'CREATEDB', share: 1 },
  { kind: 'drop', login: 'role', counts: 'off', migrator: false, share: 0.5 },
  { kind: 'restore', login: 'superuser', gateway: true, sequences: 'continue', share: 6 },
  { kind: 'restore', login: 'CREATEDB', counts: 'off', sequences: 'continue', share: 6 },
]
const CYCLES_TO_MEET_EVERY_ACTION = 10_000
const MOST_CYCLES_ON_A_SCHEMA = { restore: 100, rollback: 100, truncate: 30, drop: 10 }

t.setTimeout(0)
const worlds = await startWorlds()
t.teardown(worlds.remove)

const paths = { counters: 0, scan: 0, replaced: 0 }
const succeeded = new Set()
const ends = {}
const busy = {}
const allowance = new Allowance()

function record({ path, end, deeds, met }) {
  paths[path]++
  ends[end] = (ends[end] ?? 0) + 1
  for (const name of met) busy[name] = (busy[name] ?? 0) + 1
  for (const deed of deeds) if (deed.succeeded) succeeded.add(deed.name)
}

const played = () => paths.counters + paths.scan + paths.replaced

for (const [index, setUp] of SET_UPS.entries()) {
  const { kind, login, counts = 'on', migrator = true, gateway, sequences } = setUp
  const name = `${kind} is exact as ${login}, with track_counts ${counts}${migrator ? '' : ' and no migrator'}${gateway ? ', through the gateway' : ''}${sequences ? ', while sequences continue' : ''}`
  if (!new RegExp(EXACTNESS_ONLY).test(name)) continue

  await t.test(name, { timeout: 0 }, async t => {
    const world = await worlds.enter(setUp)
    const quota = Math.ceil((Number(EXACTNESS_CYCLES) * setUp.share) / 100)
    const cycles = Math.min(quota, Number(EXACTNESS_LENGTH ?? MOST_CYCLES_ON_A_SCHEMA[kind]))
    const scenarios = scenarioArbitrary({ kind, gateway, cycles, favour: EXACTNESS_FAVOUR })
    const property = fc.asyncProperty(scenarios, scenario =>
      play(world, setUp, scenario, { record, allowance }),
    )
    const goal = played() + quota
    // One schema at a time, because one whose except-list is refused plays no cycles.
    for (let round = 0; played() < goal; round++) {
      const seed = Number(EXACTNESS_SEED) * 100_000 + index * 1000 + round
      // Shrinking would replay a whole scenario at each step; the story is short enough.
      const { errorInstance: error } = await fc.check(property, {
        seed,
        numRuns: 1,
        unbiased: true,
        endOnFailure: true,
      })
      t.comment(`so far: ${JSON.stringify(paths)}`)
      if (!error) continue
      for (const line of `${error.story}\n${error.stack}`.split('\n')) t.comment(line)
      return t.fail(error.message.split('\n')[0], { seed, diagnostic: false })
    }
    t.pass('every lease was as it should be')
  })
}

/** A run that was steered has other proportions. */
const isSteered = Boolean(EXACTNESS_ONLY || EXACTNESS_FAVOUR || EXACTNESS_LENGTH)

t.test('no exemption was used more often than it may be', async t => {
  const clones = {
    name: 'clones in all',
    uses: paths.replaced,
    cap: Math.floor((mostClones(worlds.version) * played()) / 1000),
  }
  for (const { name, uses, cap } of [clones, ...allowance.account(worlds.version)]) {
    if (isSteered) t.comment(`${uses} ${name}`)
    else t.ok(uses <= cap, `${uses} of at most ${cap}, ${name}`, { diagnostic: false })
  }
})

t.test('the cycles took every path', async t => {
  const idle = Object.keys(ACTIONS).filter(name => !succeeded.has(name) && name !== 'failed insert')
  t.comment(JSON.stringify({ cycles: played(), ...paths, ends, busy, idle }))
  if (isSteered) return
  const share = path => paths[path] / played()
  const unmet = parts => parts.filter(part => !Object.keys(busy).some(name => name.includes(part)))
  if (worlds.version >= 15) t.ok(share('counters') > 0.3, 'by the counters')
  t.ok(share('scan') > 0.25, 'by the scan')
  t.ok(ends.checkpoint > 0, 'and took checkpoints')
  t.strictSame(
    unmet(['before the reset', 'during the reset', 'a poller', 'a driver']),
    [],
    'with a busy application',
  )
  if (played() < CYCLES_TO_MEET_EVERY_ACTION) return
  t.strictSame(unmet([...IN_FLIGHT, ...Object.keys(POLLERS), '0A000']), [], 'in every form')
  if (worlds.version >= 15) t.strictSame(idle, [], 'and every action worked at least once')
})

import { probeOf } from './deeds.mjs'
import { describe, differences } from './oracle/differences.mjs'

const DIFFERENCES_SHOWN = 6

/** Compares the subject with what is expected of it, and throws at whatever no exemption covers. */
export class Referee {
  constructor(subject, expected, situation, allowance) {
    Object.assign(this, { subject, expected, situation, allowance })
  }

  /** `replacements` are those that the last test and its reset caused. */
  judgeClones(replacements) {
    if (this.situation.cycle.isInConflict && replacements.length === 0) {
      throw new Error('An excepted table was in the way, yet nothing was replaced')
    }
    const needless = replacements.find(one => !this.allowance.grantsClone(one, this.situation))
    if (needless) throw new Error(`Needlessly replaced: ${needless.reason} ${needless.detail ?? ''}`)
  }

  async compareState(definitions) {
    const { subject, expected } = this
    const options = { ordered: expected.ordered, definitions }
    const [found, wanted] = await Promise.all([subject.observe(options), expected.state(options)])
    this.#judge('The next lease', differences(found, subject.continuity?.expectedOf(found, wanted) ?? wanted))
    if (!expected.ordered || !subject.measuredAtCheckpoint) return
    const measured = found.filter(line => /^(estimate|statistics) /.test(line))
    this.#judge(
      'What the planner knew at the checkpoint',
      differences(measured, subject.measuredAtCheckpoint).map(one => ({ ...one, isOwn: true })),
    )
  }

  /** Call whenever there may be a new state to return to. */
  prepareProbe() {
    const isProbed = table => !this.allowance.wouldGrant('unprobed', table, this.situation)
    return this.expected.prepareProbe(() => this.expected.tables.filter(isProbed))
  }

  async compareProbes() {
    const { subject, expected, situation } = this
    const tables = expected.tables.filter(table => !this.allowance.grants('unprobed', table, situation))
    const [found, wanted] = await Promise.all([
      subject.probe({ ...expected, tables }),
      expected.probe(tables),
    ])
    situation.meanwhile(probeOf(tables))
    // The next comparison of states sees where the sequences have got to.
    const orderOf = ({ order }) =>
      subject.continuity ? order.map(line => line.replace(/ then \w+$/, '')) : order
    const moved = differences(orderOf(found), orderOf(wanted))
    this.#judge('The order of new rows', moved)
    const hasMoved = ({ sql }) => moved.some(({ key }) => key === `order ${sql}`)
    situation.reordered = new Set(tables.filter(hasMoved).map(({ id }) => id))
    this.#judge('What queries give', differences(found.queries, wanted.queries))
  }

  #judge(what, all) {
    const isExcused = one =>
      one.found !== undefined &&
      one.wanted !== undefined &&
      this.allowance.grants('difference', one, this.situation)
    const left = all.filter(one => !isExcused(one))
    if (left.length > 0)
      throw new Error(`${what} differs:\n${left.slice(0, DIFFERENCES_SHOWN).map(describe).join('\n')}`)
  }
}

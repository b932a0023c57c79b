import { CLONES, DIFFERENCES, MOST_CLONES, UNHELD, UNPROBED } from './exemptions.mjs'

const LISTS = { clone: CLONES, difference: DIFFERENCES, unprobed: UNPROBED, unheld: UNHELD }

/** Uses come in runs, on the schemas that allow them, so a short run gets more room than its share. */
const capOf = (most, cycles) => Math.ceil((most * cycles) / 1000 + 3 * Math.sqrt((most * cycles) / 1000))

/** Grants exemptions, and counts how often each was needed. */
export class Allowance {
  #uses = new Map()

  /** Whether an exemption of this list applies. The first that does is counted. */
  grants(list, matter, situation, fits = () => true) {
    const exemption = Object.values(LISTS[list]).find(one => fits(one) && one.applies(matter, situation))
    if (exemption) this.#uses.set(exemption, (this.#uses.get(exemption) ?? 0) + 1)
    return Boolean(exemption)
  }

  /** The same, for a question that is no use. */
  wouldGrant(list, matter, situation) {
    return Object.values(LISTS[list]).some(one => one.applies(matter, situation))
  }

  grantsClone({ reason, detail }, situation) {
    return this.grants('clone', detail, situation, one => one.reason === reason)
  }

  /** Each exemption's uses, and its cap for a run of this length. */
  account(cycles) {
    const usesOf = exemption => this.#uses.get(exemption) ?? 0
    const clones = Object.values(CLONES).reduce((sum, one) => sum + usesOf(one), 0)
    return [
      { name: 'clones in all', uses: clones, cap: capOf(MOST_CLONES, cycles) },
      ...Object.entries(LISTS).flatMap(([list, exemptions]) =>
        Object.entries(exemptions).map(([name, one]) => ({
          name: `${list}: ${name}`,
          uses: usesOf(one),
          cap: capOf(one.most, cycles),
        })),
      ),
    ]
  }
}

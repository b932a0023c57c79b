import { CLONES, DIFFERENCES, UNHELD, UNPROBED } from './exemptions.mjs'

const LISTS = { clone: CLONES, difference: DIFFERENCES, unprobed: UNPROBED, unheld: UNHELD }

/**
 * Uses come in runs, on the schemas that allow them, so a count may exceed the stated rate by three times its square
 * root. That would be most of a short run's cap, which is therefore never more than twice the rate.
 */
function capOf(most, cycles) {
  const stated = (most * cycles) / 1000
  return Math.ceil(Math.min(2 * stated, stated + 3 * Math.sqrt(stated)))
}

/** Grants exemptions, and counts the cycles in which each was needed. */
export class Allowance {
  #cycles = 0
  /** By exemption, the numbers of those cycles. */
  #uses = new Map()

  nextCycle() {
    this.#cycles++
  }

  /** Whether an exemption of this list applies. The first that does is counted. */
  grants(list, matter, situation, fits = () => true) {
    const exemption = Object.values(LISTS[list]).find(one => fits(one) && one.applies(matter, situation))
    if (exemption) this.#uses.set(exemption, (this.#uses.get(exemption) ?? new Set()).add(this.#cycles))
    return Boolean(exemption)
  }

  /** The same, for a question that is no use. */
  wouldGrant(list, matter, situation) {
    return Object.values(LISTS[list]).some(one => one.applies(matter, situation))
  }

  grantsClone({ reason, detail }, situation) {
    return this.grants('clone', detail, situation, one => one.reason === reason)
  }

  /** Each exemption's uses so far, and its cap. */
  account(version) {
    return Object.entries(LISTS).flatMap(([list, exemptions]) =>
      Object.entries(exemptions).map(([name, one]) => ({
        name: `${list}: ${name}`,
        uses: this.#uses.get(one)?.size ?? 0,
        cap: capOf((version === 14 && one.mostOn14) || one.most, this.#cycles),
      })),
    )
  }
}

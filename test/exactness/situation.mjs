import { reaches, scanUnderRollback, withReferrers } from './deeds.mjs'

/** All that an exemption may know: the set-up, the schema, and what the tests of one scenario have done so far. */
export class Situation {
  /** How the last test was run and ended. */
  cycle = {}
  /** The deeds that the last reset had to undo. */
  undone = []
  /** Whether the last reset left a checkpoint under which the database had been cloned again. */
  leftClonedCheckpoint = false
  /** The deeds since the last clone. */
  sinceClone = []
  /** Those of them that were followed by a reset which had to scan, and so may have overlooked dead rows. */
  beforeScans = []
  /** The families whose new rows came in another order in the last probe, and were excused. */
  reordered = new Set()
  /** The template, and then each checkpoint that stands. */
  #levels = [{ held: [], since: [], firstFound: new Map() }]
  #pending = []
  /** The deeds of a client that stays open past the gateway, whose counts may come at any reset of its lease. */
  #countedLate = []
  #expected

  constructor(world, { kind }, { tables, extras }, expected) {
    Object.assign(this, { world, kind, tables, extras })
    this.#expected = expected
  }

  /** Whether resets now follow the rules of restore(), as they do to any checkpoint. */
  get restores() {
    return this.kind === 'restore' || this.kind === 'rollback' || this.#levels.length > 1
  }

  /** The deeds that the standing checkpoints hold. */
  get held() {
    return this.#levels.flatMap(({ held }) => held)
  }

  /** The tables as they are in the state that resets return to. */
  get traits() {
    return this.#expected.traits
  }

  get traitsBelow() {
    return this.#expected.traitsBelow
  }

  /** Whether a table of these families, or of one that refers to them if `referring`, meets the test. */
  someOf(families, test, { referring = false } = {}) {
    const all = referring ? withReferrers(families, this.tables) : families
    return this.traits.some(table => all.includes(table.family) && test(table))
  }

  /** Whether the last reset had to undo one of these actions, which had succeeded. */
  undid(names) {
    return this.undone.some(({ name, succeeded, lasts }) => succeeded && lasts && names.includes(name))
  }

  wasWritten({ family }) {
    // Such a user's reset truncates a table, and so all that refer to it.
    const drags = deed =>
      !this.world.setsEstimates && withReferrers(deed.reaches, this.tables).includes(family)
    return [...this.undone, ...this.#countedLate].some(deed => reaches(deed, family) || drags(deed))
  }

  /** Whether rows of the state that the last reset returned to had been changed. */
  wasEdited({ family }) {
    const edits = deed => deed.lasts && (this.#levels.length > 1 ? deed.changesRows : deed.changesSeeds)
    return this.undone.some(deed => reaches(deed, family) && (deed.isReleased || edits(deed)))
  }

  isHeld({ family }) {
    return this.held.some(deed => reaches(deed, family))
  }

  /** The first value that was given for this key, since the last checkpoint that stands was taken. */
  firstFound(key, value) {
    const { firstFound } = this.#levels.at(-1)
    if (!firstFound.has(key)) firstFound.set(key, value)
    return firstFound.get(key)
  }

  /** Notes what is done between tests. */
  meanwhile(deed) {
    this.#pending.push(deed)
  }

  /** Notes a test and its reset. `isBlind` says that the reset could not rely on the counters. */
  follow(cycle, own, { isBlind, cloned }) {
    const deeds = [...this.#pending.splice(0), ...own]
    const levels = this.#levels
    const left = levels.splice(
      { release: 1, 'release checkpoint': levels.length - 1 }[cycle.end] ?? levels.length,
    )
    // To the state below a checkpoint, every table that was written to under it has been edited.
    const released = left.flatMap(({ since }) => since).map(deed => ({ ...deed, isReleased: true }))
    if (cycle.end === 'checkpoint') levels.push({ held: deeds, since: [], firstFound: new Map() })
    for (const level of levels.slice(1)) {
      level.since.push(...deeds)
      level.cloned ||= cloned
    }
    if (this.cycle.end === 'release') this.#countedLate = []
    if (cycle.via === 'open client' && !this.world.options.gateway) this.#countedLate.push(...own)
    this.cycle = cycle
    this.undone = cycle.end === 'checkpoint' ? [] : [...released, ...deeds]
    // `stats()` does not say whether a reset that ended in a clone had scanned.
    if ((isBlind || cloned) && this.kind === 'rollback') this.undone.push(scanUnderRollback(this.traits))
    this.leftClonedCheckpoint = left.some(level => level.cloned)
    this.sinceClone.push(...deeds)
    if (isBlind) this.beforeScans.push(...deeds)
  }

  /** Call once a new clone has been judged. */
  startAgain() {
    this.sinceClone = []
    this.beforeScans = []
    this.#countedLate = []
  }
}

// What restore({ sequences: 'continue' }) changes in the expectations. Every generated sequence ascends.

const DRAWN = `
  SELECT format('%I.%I', schemaname, sequencename) AS name, last_value::int AS value
  FROM pg_sequences WHERE last_value IS NOT NULL`

/** Within a lease no sequence goes back, and one that nobody has drawn from stays as migrated. */
export class Continuity {
  #furthest = new Map()
  /** Whether a write that the test did not await may have drawn values since we read them. */
  #isBehind = false

  /** Call after a test's steps, and before its reset. */
  async follow(client, { end, busy }) {
    const { rows } = await client.query(DRAWN)
    for (const { name, value } of rows) this.#reach(name, value)
    this.#isBehind = Boolean(busy?.inFlight)
    if (end === 'release') this.#furthest.clear()
  }

  /** The twin's lines of `observe`, with each sequence where it must be by now. */
  expectedOf(found, asMigrated) {
    return asMigrated.map(line => {
      const [, name, start] = /^position (.*): \((\d+),/.exec(line) ?? []
      if (!name) return line
      const now = found.find(other => other.startsWith(`position ${name}: `))?.match(/\((\d+),t\)$/)
      if (this.#isBehind && now) this.#reach(name, Number(now[1]))
      const value = this.#furthest.get(name)
      return value >= Number(start) ? `position ${name}: (${value},t)` : line
    })
  }

  #reach(name, value) {
    this.#furthest.set(name, Math.max(value, this.#furthest.get(name) ?? value))
  }
}

import { setTimeout } from 'node:timers/promises'

/** A loop that counts a table's rows until it is stopped. */
export class Poller {
  /** What each poll saw. It is null where the table could not be read. */
  counts = []
  #running = true
  #done

  /** `session` lends a function that runs a statement. `beats` go to the audit table, with ids below zero. */
  constructor(session, { sql, pauseMs, inTransaction, connects, writes }) {
    const poll = async run => {
      if (inTransaction) await run('BEGIN')
      if (writes) await run(`INSERT INTO public.audit VALUES (${-1 - this.counts.length}, 'beat')`)
      const result = await run(`SELECT count(*)::int FROM ${sql}`)
      if (inTransaction) await run('COMMIT')
      this.counts.push(result?.rows[0].count ?? null)
    }
    const once = () => session(poll, { connects })
    const loop = async () => {
      while (this.#running) {
        if (pauseMs) await setTimeout(pauseMs)
        await once()
      }
      await once()
    }
    this.started = once()
    this.#done = this.started.then(loop)
    this.#done.catch(() => {})
  }

  /** Resolves after one more poll, which began after this call. */
  stop() {
    this.#running = false
    return this.#done
  }
}

/** The work that is under way in the background, so that somebody can wait for it. */
export class Tasks {
  readonly #running = new Set<Promise<unknown>>()

  get size(): number {
    return this.#running.size
  }

  add<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#running.delete(work)
    this.#running.add(work)
    work.then(forget, forget)
    return work
  }

  /** Resolves when one has ended. There must be one. */
  async anyDone(): Promise<void> {
    await Promise.race(this.#running).catch(() => {})
  }

  /** Resolves when none is left, including those that are added meanwhile. */
  async allDone(): Promise<void> {
    while (this.size > 0) await Promise.allSettled(this.#running)
  }
}

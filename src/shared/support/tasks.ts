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

  /** Resolves when those that are under way now have ended. */
  async presentDone(): Promise<void> {
    await Promise.allSettled(this.#running)
  }

  /** Resolves when none is left, including those that are added meanwhile. */
  async allDone(): Promise<void> {
    while (this.size > 0) await Promise.allSettled(this.#running)
  }
}

/** Lets all the work end, and only then throws the first failure. */
export async function allOrFirstError(work: readonly Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(work)
  await Promise.all(work)
}

/** All that we need to know of a test. Contexts of tap, node:test and Vitest are adapted to it for you. */
export interface TestScope {
  /** For messages and `pgtest list`. */
  readonly name?: string
  /** The path of the test's file, for the run's report. */
  readonly file?: string
  /** Must call and await `fn` when the test is over, after the test's own clean-up. */
  onEnd(fn: () => Promise<void>): void
  /** Asked when the test is over. */
  failed(): boolean
  /** @internal Whether a failure is followed by another attempt. */
  retried?(): boolean
  /** Where warnings and the address of a kept database go. Default: stderr. */
  log?(text: string): void
}

import type { TestScope } from './client/scope/test-scope.js'
import { urlOf, urlWithoutPassword } from './config/address.js'
import type { Settings } from './config/settings.js'
import { PgtestError } from './errors.js'
import type { Lease } from './pool/lease.js'
import { released } from './pool/lease-pool.js'
import { KEPT_LINGER_MINUTES } from './server/embedded/linger.js'
import { say } from './support/say.js'

/** Ties a lease to its test: ends it once, when the test ends, and tells the user what came of it. */
export class Tenancy {
  readonly #settings: Settings
  readonly #scope?: TestScope
  readonly #onEnded: () => void
  #lease?: Lease
  /** Resets, keeping and the end take turns. */
  #turn: Promise<unknown> = Promise.resolve()
  #keep = false
  #ended = false

  constructor(settings: Settings, scope: TestScope | undefined, onEnded: () => void) {
    this.#settings = settings
    this.#scope = scope
    this.#onEnded = onEnded
    // Before there is a lease, because the test may time out while it waits for one.
    scope?.onEnd(() => this.end())
  }

  async begin(obtaining: Promise<Lease>): Promise<Lease> {
    const lease = await obtaining.catch(error => {
      this.#onEnded()
      throw error
    })
    if (!this.#ended) return (this.#lease = lease)
    await lease.end({ failed: false, keep: false }).finally(this.#onEnded)
    throw new PgtestError(
      'RELEASED',
      'The test ended before its database was ready. If it timed out while the template was being built, ' +
        'await supervisor.ready() first, outside any test.',
    )
  }

  reset(): Promise<void> {
    return this.#inTurn(lease => lease.reset())
  }

  keep(): Promise<void> {
    this.#keep = true
    const marked = this.#inTurn(lease => lease.markKept())
    // Callers need not await it; `end` marks it again and reports any failure.
    if (!this.#ended) marked.catch(() => {})
    return marked
  }

  /** `failed` defaults to the test's verdict so far. */
  end(failed?: boolean): Promise<void> {
    return this.#endOnce(failed, this.#settings.leaks)
  }

  /** Ends it from outside the test, where there is nobody to blame for a connection that is still open. */
  evict(): Promise<void> {
    return this.#endOnce(undefined, 'ignore').catch(() => {})
  }

  async #endOnce(given: boolean | undefined, leaks: Settings['leaks']): Promise<void> {
    if (this.#ended || !this.#lease) {
      this.#ended = true
      await this.#turn
      return
    }
    const failed = given ?? this.#scope?.failed() ?? false
    const keep = this.#keep || (failed && this.#settings.keepFailed)
    const ending = this.#inTurn(async lease => {
      const leaked = await lease.end({ failed, keep }).finally(this.#onEnded)
      if (keep) this.#log(this.#keptNotice(lease))
      if (leaked.length === 0 || leaks === 'ignore') return
      const notice = this.#leakNotice(lease, leaked)
      if (leaks === 'fail') throw new PgtestError('LEAKED_CONNECTION', notice)
      this.#log(notice)
    })
    this.#ended = true
    await ending
  }

  #inTurn(work: (lease: Lease) => Promise<void>): Promise<void> {
    const lease = this.#lease as Lease
    if (this.#ended) return Promise.reject(released(lease.name))
    const done = this.#turn.then(() => work(lease))
    this.#turn = done.catch(() => {})
    return done
  }

  #keptNotice({ name, address, embedded }: Lease): string {
    const lines = [
      `kept ${name} for ${this.#who}. Connect with:`,
      `psql '${embedded ? urlOf(address) : urlWithoutPassword(address)}'`,
      ...(embedded
        ? [`It stays up for ${KEPT_LINGER_MINUTES} minutes; after that, run: npx pgtest-supervisor inspect`]
        : []),
      'To drop it, run: npx pgtest-supervisor clean --kept',
    ]
    return lines.join('\n  ')
  }

  #leakNotice({ name }: Lease, leaked: readonly string[]): string {
    const count = leaked.length === 1 ? 'a connection' : `${leaked.length} connections`
    const heading = `${this.#who} leaked ${count} to ${name}. Close or release every client before the test ends.`
    return [heading, ...leaked].join('\n  ')
  }

  get #who(): string {
    return this.#scope?.name ? `the test "${this.#scope.name}"` : 'a test'
  }

  #log(text: string): void {
    if (this.#scope?.log) this.#scope.log(`pgtest: ${text}`)
    else say(text)
  }
}

import { type Backend, SYNC } from './backend.js'
import { FROM_CLIENT, message, SQLSTATE, WireError } from './messages.js'

/** What PostgreSQL says when a table has changed under a prepared statement. Drivers then prepare it again. */
const RESULT_CHANGED = WireError.refusal(
  SQLSTATE.featureNotSupported,
  'cached plan must not change result type',
  'RevalidateCachedQuery',
)

/**
 * The prepared statements of a session that has moved to a new clone, and that its new backend does not yet have.
 * One may name something that a test had made, or give other columns than the client remembers. Such a statement is
 * tried again just before the client uses it.
 */
export class CarriedStatements {
  /** By name, the message that prepares it. */
  readonly #missing = new Map<string, Buffer>()
  readonly #shapeOf: (name: string) => string | undefined

  /** `shapeOf` gives the columns that the client believes a statement to have. */
  constructor(shapeOf: (name: string) => string | undefined) {
    this.#shapeOf = shapeOf
  }

  async carry(statements: ReadonlyMap<string, Buffer>, backend: Backend): Promise<void> {
    for (const [name, preparation] of statements) this.#missing.set(name, preparation)
    await this.#prepare([...this.#missing.keys()], backend)
  }

  forget(name: string): void {
    this.#missing.delete(name)
  }

  /** The missing ones that a chunk of the client's messages may use. */
  neededBy(chunk: Buffer): string[] {
    return this.#missing.size === 0
      ? []
      : [...this.#missing.keys()].filter(name => chunk.includes(`\0${name}\0`))
  }

  /** Call just before the messages that use them are sent. */
  async prepareForUse(names: readonly string[], backend: Backend): Promise<void> {
    if (await this.#prepare(names, backend)) backend.rewordNext(SQLSTATE.noSuchStatement, RESULT_CHANGED)
  }

  /** Returns whether any was left out for having other columns. */
  async #prepare(names: readonly string[], backend: Backend): Promise<boolean> {
    const inTransaction = backend.status === 'T'
    let changed = false
    for (const name of names) {
      if (inTransaction) await backend.interject('SAVEPOINT pgtest_gateway')
      const isPrepared = await backend.ask(this.#missing.get(name) as Buffer).catch(() => undefined)
      const shape = this.#shapeOf(name)
      if (isPrepared && (shape === undefined || shape === (await backend.describe(name))))
        this.#missing.delete(name)
      else if (isPrepared) {
        await backend.ask(Buffer.concat([message(FROM_CLIENT.close, `S${name}`), SYNC]))
        changed = true
      }
      if (inTransaction) await backend.run('ROLLBACK TO pgtest_gateway; RELEASE pgtest_gateway')
    }
    return changed
  }
}

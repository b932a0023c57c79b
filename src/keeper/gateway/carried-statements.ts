// A client keeps its prepared statements when its database is replaced by a new clone. Most are prepared again at
// once. One that names something which a test had made cannot be, and one that would give other columns than the
// client remembers must not be. Such a statement is missing from the new backend, and is tried again just before each
// use. While it stays missing, the client gets the error that a direct connection would get after the same change.
import { type Backend, SYNC } from './backend.js'
import type { ClientActivity } from './client-activity.js'
import { FROM_CLIENT, int16, message, SQLSTATE, WireError } from './messages.js'
import { type Use, usesIn } from './statement-uses.js'

/** Drivers know an outdated statement by the name of this routine of PostgreSQL's, and then prepare it again. */
const REVALIDATION = 'RevalidateCachedQuery'

const RESULT_CHANGED = WireError.refusal(
  SQLSTATE.featureNotSupported,
  'cached plan must not change result type',
  REVALIDATION,
)

/** The prepared statements of a session that has moved to a new clone, and that its new backend does not yet have. */
export class CarriedStatements {
  /** By name, the messages that prepare each. The unnamed statement has the empty name. */
  readonly #missing = new Map<string, Buffer>()
  readonly #activity: ClientActivity

  constructor(activity: ClientActivity) {
    this.#activity = activity
  }

  async carry(statements: ReadonlyMap<string, Buffer>, backend: Backend): Promise<void> {
    for (const [name, preparation] of statements) this.#missing.set(name, preparation)
    for (const name of statements.keys()) await this.#prepare(name, backend)
    // Most drivers replace the unnamed statement before each use, so it is prepared only if it is needed.
    const unnamed = this.#activity.unnamedStatement
    if (unnamed) this.#missing.set('', Buffer.concat([message(FROM_CLIENT.parse, unnamed), SYNC]))
  }

  /** With no name, forgets all but the unnamed statement, as DEALLOCATE ALL does. */
  forget(name?: string): void {
    if (name !== undefined) this.#missing.delete(name)
    else for (const one of this.#missing.keys()) if (one !== '') this.#missing.delete(one)
  }

  /** The missing statements that a chunk of the client's messages uses, and how. */
  neededBy(chunk: Buffer): [string, Use][] {
    return this.#missing.size === 0 ? [] : [...usesIn(chunk)].filter(([name]) => this.#missing.has(name))
  }

  /** Call just before the messages that use them are sent. */
  async prepareForUse(uses: readonly [string, Use][], backend: Backend): Promise<void> {
    let firstError: WireError | undefined
    for (const [name, use] of uses) {
      const error = await this.#prepare(name, backend)
      if (error && use === 'deallocate') await this.#prepareEmpty(name, backend)
      else firstError ??= error
    }
    if (firstError) backend.rewordNext(SQLSTATE.noSuchStatement, firstError)
  }

  /** If the statement stays missing, returns the error that a use of it is to get. */
  async #prepare(name: string, backend: Backend): Promise<WireError | undefined> {
    const error = await attempt(this.#missing.get(name) as Buffer, backend)
    // A duplicate means that the client has since given the name to another statement, by PREPARE.
    if (error && error.code !== SQLSTATE.duplicateStatement)
      return WireError.refusal(error.code, error.message, REVALIDATION)
    const shape = error ? undefined : this.#activity.shapeOf(name)
    if (shape !== undefined && shape !== (await backend.describe(name))) {
      await backend.ask(Buffer.concat([message(FROM_CLIENT.close, `S${name}`), SYNC]))
      return RESULT_CHANGED
    }
    this.#missing.delete(name)
    return undefined
  }

  /** DEALLOCATE fails unless the backend has some statement of that name. */
  async #prepareEmpty(name: string, backend: Backend): Promise<void> {
    await backend.ask(Buffer.concat([message(FROM_CLIENT.parse, name, '', int16(0)), SYNC]))
    this.#missing.delete(name)
  }
}

/** Sends messages without failing the client's transaction, and returns the server's error, if there is one. */
async function attempt(messages: Buffer, backend: Backend): Promise<WireError | undefined> {
  const inTransaction = backend.status === 'T'
  if (inTransaction) await backend.interject('SAVEPOINT pgtest_gateway')
  try {
    await backend.ask(messages)
    return undefined
  } catch (error) {
    if (error instanceof WireError) return error
    throw error
  } finally {
    // A prepared statement outlasts the rollback.
    if (inTransaction) await backend.interject('ROLLBACK TO pgtest_gateway', 'RELEASE pgtest_gateway')
  }
}

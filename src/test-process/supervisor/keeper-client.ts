import { codeOf } from '../../errors.js'
import { configOf } from '../../shared/config/address.js'
import type { EnvFunction } from '../../shared/config/env-option.js'
import type { Settings } from '../../shared/config/settings.js'
import type { TestId } from '../../shared/link/lease-types.js'
import type { OperationRequest } from '../../shared/link/operation.js'
import type { Grant, Leaving } from '../../shared/link/protocol.js'
import { addToStats, emptyStats } from '../../shared/report/stats.js'
import { PREFIX } from '../../shared/server/names.js'
import { now } from '../../shared/support/time.js'
import { sourceOf } from '../migrators/clone-of.js'
import { familyOf } from '../migrators/origin.js'
import { hashesOf, migrate } from '../migrators/run-migrators.js'
import { addressesOf } from './addresses.js'
import type { Granted } from './client-lease.js'
import { expectEviction } from './eviction.js'
import { type KeeperLink, linkToKeeper } from './keeper-link.js'
import { notePostgres } from './last-postgres.js'
import { loadPg } from './load-pg.js'
import type { ResetFunction } from './reset-operations.js'

/** One Supervisor's dealings with the keeper. It connects at first use, and again if the keeper has gone. */
export class KeeperClient {
  readonly stats = emptyStats()
  /** The `env` option of the global client that last asked for a database. */
  clientEnv?: EnvFunction
  readonly #operation: OperationRequest
  readonly #settings: Settings
  readonly #resetFunction?: ResetFunction
  #lastTicket = 0
  #link?: Promise<KeeperLink>
  #opened?: Promise<{ link: KeeperLink; max: number }>
  /** What the user's own code last threw when the keeper called it. The keeper can send back only a copy. */
  #thrown?: Error

  constructor(settings: Settings, reset: OperationRequest | ResetFunction) {
    this.#settings = settings
    this.#operation = typeof reset === 'function' ? { kind: 'custom' } : reset
    if (typeof reset === 'function') this.#resetFunction = reset
  }

  /** Gets the template ready. Returns the most databases that this Supervisor may hold. */
  async open(): Promise<number> {
    return (await this.#open()).max
  }

  /** The signal withdraws the request, which then rejects with the signal's reason, unless it is being served. */
  async acquire(test: TestId, signal?: AbortSignal): Promise<Granted> {
    const since = now()
    const granted = await this.#withAnotherKeeperIfLost(async () => {
      const { link } = await this.#open()
      signal?.throwIfAborted()
      const ticket = ++this.#lastTicket
      signal?.addEventListener('abort', () => link.tell('withdraw', ticket))
      const grant = await link
        .call('acquire', test, ticket)
        .catch(error => this.#rethrow(signal?.reason ?? error))
      return this.#granted(link, grant)
    })
    addToStats(this.stats, { kind: 'waited', ms: now() - since })
    return granted
  }

  acquireSchema(test: TestId): Promise<Granted> {
    return this.#withAnotherKeeperIfLost(async () => {
      const link = await this.#connect()
      return this.#granted(
        link,
        await link.call('acquireSchema', this.#settings.role, test).catch(this.#rethrow),
      )
    })
  }

  /** Whether this is the first Supervisor of its run to ask. */
  async isFirstToSay(text: string): Promise<boolean> {
    return (await this.#connect()).call('isFirstToSay', text)
  }

  /** Call once every lease has ended. Returns the except-list entries that matched nothing. A later use starts afresh. */
  async leave(why: Leaving): Promise<string[]> {
    const linking = this.#link
    this.#link = this.#opened = undefined
    // A keeper that never started, or that has gone, holds nothing for us.
    const link = await linking?.catch(() => undefined)
    const answer = await link?.call('leave', why).catch(() => undefined)
    if (!answer?.isDraining) link?.close()
    return answer?.unmatched ?? []
  }

  #open(): Promise<{ link: KeeperLink; max: number }> {
    const open = async (): Promise<{ link: KeeperLink; max: number }> => {
      const {
        migrators,
        role,
        locale,
        templateMaxAgeMs: maxAgeMs,
        verify,
        gateway,
        warmBackends,
        max,
      } = this.#settings
      const source = sourceOf(migrators)
      const [link, hashes] = await Promise.all([this.#connect(), hashesOf(this.#settings)])
      const request = {
        hashes,
        family: familyOf(migrators),
        source,
        role,
        locale,
        maxAgeMs,
        operation: this.#operation,
        verify,
        gateway,
        warmBackends,
        keepFailed: this.#settings.keepFailed,
        max,
      }
      return { link, ...(await link.call('open', request).catch(this.#rethrow)) }
    }
    if (this.#opened) return this.#opened
    const opening = (this.#opened = this.#withAnotherKeeperIfLost(open))
    // The acquires that were waiting all fail with it; a later one tries again.
    opening.catch(() => this.#opened === opening && (this.#opened = undefined))
    return opening
  }

  #connect(): Promise<KeeperLink> {
    if (this.#link) return this.#link
    const linking = (this.#link = linkToKeeper(this.#settings, {
      record: event => addToStats(this.stats, event),
      migrate: destination => {
        const { database } = destination.address
        // The keeper goes on to end any connection that a migrator has left open in the template.
        return this.#remember(migrate({ ...this.#settings, clientEnv: this.clientEnv }, destination)).finally(
          () => {
            if (database.startsWith(PREFIX)) expectEviction(database)
          },
        )
      },
      runResetFunction: (access, server) => {
        const { pool } = addressesOf(access, server, true)
        return this.#remember(loadPg().runResetFunction(this.#resetFunction as ResetFunction, configOf(pool)))
      },
    }))
    const forget = (): void => this.#forget(linking)
    linking
      .then(link => {
        notePostgres(this.#settings)
        return link.closed
      })
      .then(forget, forget)
    return linking
  }

  #forget(linking: Promise<KeeperLink>): void {
    if (this.#link === linking) this.#link = this.#opened = undefined
  }

  /** The keeper may have been killed, or have been stopping just as we connected. */
  async #withAnotherKeeperIfLost<T>(work: () => Promise<T>): Promise<T> {
    const linking = this.#connect()
    const link = await linking
    return work().catch(async error => {
      if (codeOf(error) !== 'SERVER_LOST' || !link.failure) throw error
      this.#forget(linking)
      return work()
    })
  }

  async #granted(link: KeeperLink, grant: Grant): Promise<Granted> {
    const { server, gateway } = this.#settings
    const address = server.kind === 'external' ? await server.address() : grant.server
    return { link, grant, server: address, gateway }
  }

  #remember(work: Promise<void>): Promise<void> {
    work.catch(error => (this.#thrown = error))
    return work
  }

  readonly #rethrow = (error: Error): never => {
    throw this.#thrown?.message === error.message ? this.#thrown : error
  }
}

import type { Address } from '../config/address.js'
import { parseAddress } from '../config/parse-address.js'
import { Problems } from '../config/problems.js'
import type { Migrator } from '../migrators/migrator.js'
import { Provider } from '../pool/provider.js'
import type { Operation } from '../reset/operation.js'
import { restore } from '../reset/operations/restore.js'
import type { Locator } from '../server/locator.js'
import { Server } from '../server/server.js'
import { sweep } from '../server/sweep.js'
import { randomId } from '../support/ids.js'
import { within } from '../support/time.js'
import { type HandOut, HandOuts } from './hand-outs.js'
import { Refusal } from './refusal.js'
import type { ServeSettings } from './serve-settings.js'

/** A template whose migrator is a client: it is handed the database, and says when it is done. */
export class ServedTemplate {
  readonly built: Promise<void>
  readonly tests: HandOuts
  readonly #settings: ServeSettings
  readonly #locator: Locator
  readonly #provider: Provider
  readonly #created = deferred<Address>()
  readonly #finalized = deferred<void>()
  #discarded = false

  constructor(settings: ServeSettings, locator: Locator) {
    this.#settings = settings
    this.#locator = locator
    // As in IntegreSQL, a hash means nothing after a restart or a discard; and so it never reaches SQL.
    const identity = randomId()
    let migrated = false
    const migrator: Migrator = {
      hash: () => identity,
      migrate: async ({ url }) => {
        if (migrated) throw new Error('its template has been dropped. Discard it, and initialize it again.')
        migrated = true
        this.#created.resolve(parseAddress(url, 'The template', new Problems()))
        await this.#finalized.promise
      },
    }
    const core = { ...settings.core, migrators: [migrator], max: settings.maxPoolSize }
    this.#provider = new Provider(core, restore() as Operation, { stays: true })
    this.tests = new HandOuts(this.#provider, settings)
    this.built = this.#provider.ready()
    this.built.then(() => this.tests.prepare(), this.#created.reject)
  }

  address(): Promise<Address> {
    return this.#unlessDiscarded(this.#created.promise)
  }

  finalize(): Promise<void> {
    this.#finalized.resolve()
    return this.#unlessDiscarded(this.built)
  }

  handOut(): Promise<HandOut> {
    const finalized = within(this.#settings.finalizeTimeoutMs, 'the template to be finalized', this.built)
    return this.#unlessDiscarded(finalized.then(() => this.tests.next()))
  }

  async discard(): Promise<void> {
    this.#discarded = true
    this.#finalized.reject(new Error('it was discarded'))
    this.#provider.stopLeasing()
    await this.tests.close()
    await this.#provider.rest({ drop: true })
    const address = await this.#created.promise.catch(() => undefined)
    const location = await this.#locator.locate()
    await Server.with(location, server => sweep(server, ({ name }) => name === address?.database))
  }

  #unlessDiscarded<T>(work: Promise<T>): Promise<T> {
    return work.catch(error => {
      throw this.#discarded ? new Refusal(410, 'template was just discarded') : error
    })
  }
}

interface Deferred<T> {
  readonly promise: Promise<T>
  resolve(value: T): void
  reject(error: unknown): void
}

function deferred<T>(): Deferred<T> {
  let settlers!: Omit<Deferred<T>, 'promise'>
  const promise = new Promise<T>((resolve, reject) => (settlers = { resolve, reject }))
  promise.catch(() => {})
  return { promise, ...settlers }
}

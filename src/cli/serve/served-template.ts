import type { Migrator } from '../../migrator.js'
import { Server } from '../../shared/server/server.js'
import { sweep } from '../../shared/server/sweep.js'
import { randomId } from '../../shared/support/ids.js'
import { within } from '../../shared/support/time.js'
import { Supervisor } from '../../test-process/supervisor/supervisor.js'
import { withLocation } from '../../test-process/supervisor/with-location.js'
import { CONNECTED_PER_PLACE, type HandOut, HandOuts } from './hand-outs.js'
import { Refusal } from './refusal.js'
import type { ServeSettings } from './serve-settings.js'

/** A template whose migrator is a client: it is handed the database, and says when it is done. */
export class ServedTemplate {
  readonly built: Promise<void>
  readonly tests: HandOuts
  readonly #settings: ServeSettings
  readonly #supervisor: Supervisor
  readonly #created = deferred<string>()
  readonly #finalized = deferred<void>()
  #discarded = false

  constructor(settings: ServeSettings) {
    this.#settings = settings
    // As in IntegreSQL, a hash means nothing after a restart or a discard; and so it never reaches SQL.
    const identity = randomId()
    let migrated = false
    const migrator: Migrator = {
      hash: () => identity,
      migrate: async ({ url }) => {
        if (migrated) throw new Error('its template has been dropped. Discard it, and initialize it again.')
        migrated = true
        this.#created.resolve(url)
        await this.#finalized.promise
      },
    }
    const core = {
      ...settings.core,
      migrators: [migrator],
      max: (1 + CONNECTED_PER_PLACE) * settings.maxPoolSize + 1,
      leaks: 'ignore' as const,
      keepFailed: false,
    }
    this.#supervisor = new Supervisor({}, core)
    this.tests = new HandOuts(this.#supervisor, settings)
    this.built = this.#supervisor.ready()
    this.built.then(() => this.tests.prepare(), this.#created.reject)
  }

  url(): Promise<string> {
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
    await this.tests.close()
    await this.#supervisor.close()
    const url = await this.#created.promise.catch(() => undefined)
    const isTemplate = ({ name }: { name: string }): boolean =>
      url !== undefined && new URL(url).pathname === `/${name}`
    await withLocation(this.#settings.core, location =>
      Server.with(location, server => sweep(server, isTemplate)),
    )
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

import type { Interception } from '../client/rollback/channel.js'
import { type Address, configOf, withSetting } from '../config/address.js'
import { codeOf, messageOf } from '../errors.js'
import { NeedsClone } from '../reset/operation.js'
import { say } from '../support/say.js'
import { now } from '../support/time.js'
import { describeLeaks, type Lease, type Outcome } from './lease.js'
import { LEAVING_MS, LeasePool } from './lease-pool.js'
import type { Breed, PooledDatabase } from './pooled-database.js'
import type { Recorder } from './stats.js'
import type { Stock } from './stock.js'

/** What becomes of the database after the lease: true once it is ready for the next, false once it has gone. */
export type Afterwards = Promise<boolean>

export interface Landlord {
  readonly breed: Breed
  readonly stock: Stock
  readonly stats: Recorder
  takeBack(database: PooledDatabase, afterwards: Afterwards, resetting: boolean): void
}

export class DatabaseLease implements Lease {
  readonly name: string
  readonly address: Address
  readonly adminAddress: Address
  readonly embedded: boolean
  readonly pool: LeasePool
  readonly #landlord: Landlord
  readonly #database: PooledDatabase
  readonly #test: string | undefined
  readonly #interception?: Interception
  #kept = false

  constructor(landlord: Landlord, database: PooledDatabase, test: string | undefined) {
    this.#landlord = landlord
    this.#database = database
    this.#test = test
    this.name = database.name
    this.adminAddress = database.adminAddress
    this.embedded = landlord.breed.server.embedded
    this.#interception = landlord.breed.operation.intercept?.(database.sessions)
    // The transaction holds its locks until the test ends, so another connection could wait for them for ever.
    this.address = this.#interception ? withSetting(database.address, 'lock_timeout', '3s') : database.address
    this.pool = new LeasePool(configOf(database.address), this.#interception ?? database.sessions)
  }

  async reset(): Promise<void> {
    const { stock, stats } = this.#landlord
    await this.pool.recallIdle()
    await this.#interception?.end({ commit: false })
    try {
      await this.#timed(() => this.#database.resetInUse())
    } catch (error) {
      stats.replaced(error, this.#test)
      await stock.rebuild(this.#database)
      await (this.#kept ? this.markKept() : this.#database.beginLease(this.#test).catch(() => {}))
      if (codeOf(error) === 'VERIFY_FAILED') throw error
    }
  }

  /** Whether any client is connected, other than the idle ones behind `pool`. */
  isVisited(): Promise<boolean> {
    return this.#database.isVisited()
  }

  markKept(): Promise<void> {
    this.#kept = true
    return this.#landlord.stock.markKept(this.#database, this.#test)
  }

  async end({ failed, keep }: Outcome): Promise<string[]> {
    const unreturned = await this.pool.revoke(failed ? 0 : LEAVING_MS)
    await this.#interception?.end({ commit: keep })
    if (keep) return this.#keep()
    // A test that failed, timed out or leaked may still be running, so the name is never used again.
    if (failed) return this.#replace(new NeedsClone('the test failed'), [])

    const found = await this.#database.endLease().catch(error => ({ error }))
    if ('error' in found) return this.#replace(found.error, describeLeaks(unreturned, []))
    const leaks = describeLeaks(unreturned, found.visitors)
    if (leaks.length > 0) return this.#replace(new NeedsClone('the test left a connection open'), leaks)

    const { breed } = this.#landlord
    const reset = this.#timed(() => this.#database.reset(found))
    this.#landlord.takeBack(
      this.#database,
      reset.then(() => true, this.#drop),
      true,
    )
    // Otherwise the reset runs in the background, and a failure costs only a new clone.
    if (breed.verify || breed.operation.kind === 'custom') await reset.catch(report)
    return []
  }

  async #keep(): Promise<string[]> {
    const { stock, stats } = this.#landlord
    const gone = this.markKept().finally(() => stock.letGo(this.#database))
    const afterwards = gone.catch(() => {}).then(() => false)
    this.#landlord.takeBack(this.#database, afterwards, false)
    await gone
    stats.kept()
    return []
  }

  #replace(why: unknown, leaks: string[]): string[] {
    this.#landlord.takeBack(this.#database, this.#drop(why), false)
    return leaks
  }

  readonly #drop = async (why: unknown): Afterwards => {
    this.#landlord.stats.replaced(why, this.#test)
    await this.#landlord.stock.drop(this.#database).catch(error => {
      // If the server has gone, a later sweep drops it.
      if (codeOf(error) !== 'SERVER_LOST') say(messageOf(error))
    })
    return false
  }

  async #timed(reset: () => Promise<boolean>): Promise<void> {
    const started = now()
    const counted = await reset()
    this.#landlord.stats.reset(this.#landlord.breed.operation.kind, now() - started, counted)
  }
}

function report(error: unknown): void {
  if (codeOf(error) === 'VERIFY_FAILED') throw error
  if (codeOf(error) === 'RESET_FAILED') say(`${messageOf(error)}\nThe database was replaced.`)
}

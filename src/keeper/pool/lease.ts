// The keeper's side of a lease on a database: one test's, or one file's, hold on it. lease-life.ts names its states.
//
// While it is held, it answers the test process's requests, and resets.ts does the work of most. It ends once, in one
// of three ways: its database is kept for the user, or dropped, or reset for the next lease. The last two go on in
// the background, where the pool waits for them and the test does not.
import { messageOf } from '../../errors.js'
import { countChanges } from '../../shared/evidence/count-changes.js'
import { LeaseLife } from '../../shared/link/lease-life.js'
import type { Access, Ending, EndReason, Kept, Leak, TestId } from '../../shared/link/lease-types.js'
import type { DroppedObject } from '../../shared/link/lost-objects.js'
import type { Label } from '../../shared/server/label.js'
import { LEAVING_MS } from '../../shared/server/visitors.js'
import type { Route } from '../gateway/route.js'
import { NeedsClone } from '../reset/context.js'
import type { Database } from './database.js'
import { Diagnosis } from './diagnosis.js'
import type { Inspection } from './ledger.js'
import { Resets } from './resets.js'
import type { Holder, Lease, LeaseRequest } from './types.js'

const VISITOR_RECHECK_MS = 200
const STATEMENTS_SHOWN = 5

/**
 * Gives the database back to its pool. `cleanUp` is the reset, drop or keeping that is under way. It may reject, and
 * once it has settled the database is either ready for another lease or gone.
 */
export type GiveBack = (cleanUp: Promise<unknown>, how: { isBeingReset: boolean }) => void

export class DatabaseLease implements Lease {
  readonly life = new LeaseLife<Ending>('held')
  readonly database: Database
  readonly holder: Holder
  readonly route: Route
  readonly access: Access
  readonly guests = new Set<Holder>()
  readonly diagnosis: Diagnosis
  readonly #resets: Resets
  readonly #giveBack: GiveBack
  /** Set once the user has asked for the database to be kept. */
  #keptAs?: Label & { readonly kind: 'kept' }

  constructor(database: Database, test: TestId, giveBack: GiveBack) {
    this.database = database
    this.holder = database.holder
    const { route, access } = database.openRoute(() => [this.holder, ...this.guests])
    this.route = route
    this.access = access
    this.diagnosis = new Diagnosis(database)
    this.#resets = new Resets(database, route, this.diagnosis, test => this.#relabel(test))
    this.#giveBack = giveBack
    this.#relabel(test)
  }

  async reset(request: LeaseRequest, forget?: number): Promise<DroppedObject[]> {
    await this.#resets.reset(request, forget)
    return this.diagnosis.afterReset(request)
  }

  checkpoint(request: LeaseRequest): Promise<number> {
    return this.#resets.checkpoint(request)
  }

  async releaseCheckpoint(request: LeaseRequest, checkpoint: number): Promise<void> {
    if (this.database.states.has(checkpoint)) await this.reset(request, checkpoint)
  }

  /** This serves only advice, so it neither waits for the clients nor holds them. */
  changedTables(): Promise<Record<string, number>> {
    const { database } = this
    const compare = async (): Promise<Record<string, number>> =>
      database.judge(await database.inspect()).kind === 'untouched' ? {} : database.states.changedTables()
    // A table may be locked, or have been dropped. No advice is then given.
    return database.queue.run(compare).catch(() => ({}))
  }

  async isInUse(): Promise<boolean> {
    return !this.route.empty || (await this.database.inspect()).visitors.length > 0
  }

  keep(test: TestId): Promise<void> {
    this.#keptAs = this.#keptLabel(test)
    return this.database.queue.run(() => this.#relabel(test))
  }

  async keepCopy(request: LeaseRequest, gently: boolean): Promise<Kept | undefined> {
    const { database, route } = this
    const wouldCut = async (): Promise<boolean> =>
      route.sessions.some(({ idle }) => !idle) || (await database.inspect()).visitors.length > 0
    if (gently && (await wouldCut())) return undefined
    return this.#resets.keepCopy(request, this.#keptLabel(request.test), name => this.#describeKept(name))
  }

  async startTest(test: TestId): Promise<void> {
    this.diagnosis.startTest()
    this.database.ledger.statements = []
    if (!this.#keptAs) await this.#relabel(test)
  }

  /** A guest's checkpoints go with it, or the next guest's tests would start from them. */
  async detach(request: LeaseRequest): Promise<void> {
    const first = this.database.states.first(request.from)
    try {
      if (this.life.state === 'held' && first !== undefined) await this.reset(request, first)
    } finally {
      this.guests.delete(request.from)
    }
  }

  /** Ends the lease once its clients have left, so that none is cut off. Until then it takes no more requests. */
  async endWhenUnused(test: TestId): Promise<Ending> {
    const { life, route } = this
    if (this.#keptAs) return this.end(test, 'kept')
    life.moveTo('draining')
    this.diagnosis.tellOfMisses(this.holder, test)
    const drain = async (): Promise<void> => {
      // If the database cannot be inspected, the ending meets the same error, and reports it.
      while (!life.isOver && (await this.isInUse().catch(() => false))) {
        // Only the gateway's clients are seen to leave at once.
        const before = route.sessions.length
        await route.traffic.until(() => route.sessions.length < before, VISITOR_RECHECK_MS)
      }
      await this.end(test, 'passed')
    }
    // The request has long been answered by then, so a failure can only be printed.
    drain().catch(error => this.holder.say(messageOf(error)))
    return { leaks: [] }
  }

  end(test: TestId, given: EndReason): Promise<Ending> {
    // A holder whose lease is draining has finished its tests, and may exit before the keeper sees its clients leave.
    const reason = this.life.state === 'draining' ? 'passed' : given
    return this.life.end(async () => {
      if (reason === 'abandoned') this.diagnosis.tellOfMisses(this.holder, test)
      if (this.#keptAs || reason === 'kept') return { leaks: [], kept: await this.#endByKeeping(test) }
      const { leaks, inspection, obstacle } = await this.database.queue.run(() => this.#vacate(reason))
      await (inspection ? this.#endByReset(inspection, test) : this.#endByDrop(obstacle, test))
      return { leaks }
    })
  }

  /**
   * Refuses further logins, and gives the clients a moment to leave. Returns an inspection if the database can be
   * reset, and otherwise the obstacle to that. It never rejects.
   */
  async #vacate(reason: EndReason): Promise<{ leaks: Leak[]; inspection?: Inspection; obstacle?: unknown }> {
    const { database, route } = this
    const leaks: Leak[] = []
    route.close()
    try {
      // The tests of a process that has died may live on in its children, which only the gateway can keep out.
      const isUnused = database.ledger.isBlank && this.holder.options.gateway && !database.states.first()
      if (reason === 'abandoned' && isUnused) await route.endSessions()
      else if (reason === 'failed' || reason === 'abandoned') throw new NeedsClone('the test failed')

      await database.forget().catch(database.tellOfFailedDrop)
      await route.traffic.until(() => route.empty, LEAVING_MS)
      leaks.push(...route.sessions.map(session => session.describe()))
      const isDecided = ({ visitors }: Inspection): boolean => visitors.length === 0 || leaks.length > 0
      const inspection = await database.inspectUntil(isDecided, { withCounters: true })
      leaks.push(...inspection.visitors)
      if (reason === 'leaked' || leaks.length > 0) throw new NeedsClone('the test left a connection open')
      return { leaks, inspection }
    } catch (obstacle) {
      return { leaks, obstacle }
    }
  }

  async #endByReset(inspection: Inspection, test: TestId): Promise<void> {
    const { verify, operation } = this.database.config
    const resetting = this.#resets.afterLease(inspection, test, () => this.#drop())
    this.#giveBack(resetting, { isBeingReset: true })
    // The test hears of a failed check, or of its own reset function's failure. Any other costs only a new clone.
    if (verify || operation.isUsersOwn) await resetting
  }

  async #endByDrop(why: unknown, test: TestId): Promise<void> {
    await this.route.owner.beforeCut()
    const dropping = this.database.blame(why, test).finally(() => this.#drop())
    this.#giveBack(dropping, { isBeingReset: false })
  }

  /** Its clients stay connected, and its URL goes on working. */
  async #endByKeeping(test: TestId): Promise<Kept> {
    const { database, route } = this
    const keeping = database.queue.run(() => {
      database.config.gateway.keep(database.name)
      route.close()
      database.backends.retireAll('its database was kept')
      return database.labelNow(this.#keptLabel(test)).finally(() => database.letGo())
    })
    this.#giveBack(keeping, { isBeingReset: false })
    await keeping
    return this.#describeKept(database.name)
  }

  async #drop(): Promise<void> {
    await this.route.endSessions()
    await this.database.drop().catch(this.database.tellOfFailedDrop)
  }

  async #describeKept(name: string): Promise<Kept> {
    const { holder, ledger, config } = this.database
    const statements = ledger.statements.slice(-STATEMENTS_SHOWN)
    holder.record({ kind: 'kept' })
    // The notice is worth printing even if the rows cannot be counted.
    const changes = await countChanges(config.server, name, config.template.name).catch(() => undefined)
    return { name, statements, changes }
  }

  /** Makes our comment on the database say what it now is. */
  async #relabel({ test }: TestId): Promise<void> {
    const { database } = this
    if (this.#keptAs) await database.labelNow(this.#keptAs)
    else database.labelSoon({ kind: 'leased', test, template: database.config.template.name })
  }

  #keptLabel({ test = this.#keptAs?.test }: TestId): Label & { kind: 'kept' } {
    return { kind: 'kept', test, template: this.database.config.template.name }
  }
}

import { codeOf, messageOf, PgtestError } from '../errors.js'
import { countChanges } from '../evidence/count-changes.js'
import { Patience } from '../gateway/patience.js'
import type { Route } from '../gateway/route.js'
import type { ClientStatement } from '../gateway/witness.js'
import { NeedsClone } from '../reset/context.js'
import type { Label } from '../server/label.js'
import { evict, LEAVING_MS } from '../server/visitors.js'
import { now } from '../support/time.js'
import {
  backgroundWorkNotice,
  lateWriteNotice,
  lostObjectNotice,
  stillBusyNotice,
  subscriberNotice,
} from './advice.js'
import type { Database } from './database.js'
import { History } from './history.js'
import { type Inspection, knowledgeFrom } from './ledger.js'
import type {
  Access,
  Answers,
  Asking,
  Cost,
  Ending,
  EndReason,
  Holder,
  Kept,
  Leak,
  Lease,
  LeaseVerbs,
  TestId,
} from './types.js'

const VISITOR_RECHECK_MS = 200
const STATEMENTS_SHOWN = 5
const TABLES_REPORTED = 10
const NOTABLE_WAIT_MS = 2

/** What becomes of a database after its lease. */
export interface Fate {
  readonly isBeingReset: boolean
  /** Resolves true once it is ready for the next lease, and false once it has gone. */
  readonly reusable: Promise<boolean>
}

/**
 * One test's, or one file's, hold on one database. While it is held it can be reset and checkpointed. It ends in
 * one of three ways: the database is reset, dropped or kept.
 */
export class DatabaseLease implements Lease, Answers<keyof LeaseVerbs> {
  state: Lease['state'] = 'held'
  readonly database: Database
  readonly route: Route
  readonly access: Access
  readonly ended: Promise<Fate>
  /** Other Supervisors and processes that have attached to it. */
  readonly guests = new Set<Holder>()
  readonly #patience: Patience
  #label: Label & { readonly kind: 'leased' | 'kept' } = { kind: 'leased' }
  #settle!: (fate: Fate) => void

  constructor(database: Database, test: TestId) {
    const { route, access } = database.openRoute(() => [database.holder, ...this.guests])
    this.database = database
    this.route = route
    this.access = access
    this.#patience = new Patience(route)
    this.ended = new Promise(resolve => (this.#settle = resolve))
    this.#relabel(test)
  }

  /** Undoes what the clients have begun, or else tells the user that they were still at work. */
  reset(asking: Asking, forget?: number): Promise<void> {
    const { database, route } = this
    const { from, test, turnedAt } = asking
    return database.queue.run(async () => {
      if (forget !== undefined) await database.forget(forget)
      let waitingSince = now()
      const recordWait = (): void => {
        const ms = now() - waitingSince
        if (ms > NOTABLE_WAIT_MS) from.record({ kind: 'cost', of: 'application', ms })
      }
      const outcome = await this.#patience.untilUndone(asking, async () => {
        recordWait()
        await this.#undoOrClone(test)
        waitingSince = now()
        // rollback() puts off vacuuming, and so finds the same tables again.
        return !database.config.operation.sharesTransaction && database.ledger.found.tables.length > 0
      })
      recordWait()
      const { lastWrite } = route.traffic
      if (outcome.kind === 'busy') {
        from.record({ ...outcome, test })
        from.sayOnce(stillBusyNotice(test, outcome), 'a busy application')
      } else if (lastWrite && lastWrite.at > turnedAt)
        from.sayOnce(lateWriteNotice(test, lastWrite.text), 'a late write')
    })
  }

  async release(asking: Asking, checkpoint: number): Promise<void> {
    if (this.database.states.has(checkpoint)) await this.reset(asking, checkpoint)
  }

  async checkpoint(asking: Asking): Promise<number> {
    const { from, test } = asking
    const { database } = this
    const { operation } = database.config
    if (!operation.supportsCheckpoints) {
      throw new PgtestError(
        'INVALID_CONFIG',
        `Checkpoints do not work with ${operation.name}. Use restore(), the default.`,
      )
    }
    return this.#whileHeld(asking, 'checkpoint', async () => {
      const inspection = await this.#inspectAtRest()
      const subscriber = subscriberNotice(inspection)
      if (subscriber) throw new PgtestError('INVALID_CONFIG', subscriber)
      const verdict = database.judge(inspection)
      if (verdict.kind !== 'clone') {
        const isSame = verdict.kind === 'untouched' && database.states.isReached
        const id = await database.states.pushLayer(
          from,
          isSame ? undefined : knowledgeFrom(verdict, inspection),
        )
        if (id !== undefined) database.ledger.clear(inspection)
        if (id !== undefined) return id
      }
      const id = await this.#withoutConnections(async () => {
        const copy = await database.copy()
        database.ledger.clear(await database.inspect())
        return database.states
          .pushCopy(from, copy, { counted: true, hasVisitors: false })
          .catch(async error => {
            await database.clones.drop(copy).catch(() => {})
            throw error
          })
      })
      await this.#undoLogins(test)
      return id
    })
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

  keep({ test }: Asking): Promise<void> {
    this.#label = this.#keptLabel(test)
    return this.database.queue.run(() => this.#relabel(test))
  }

  async keepCopy(asking: Asking, gently?: boolean): Promise<Kept | undefined> {
    const { test } = asking
    const { database, route } = this
    const wouldCut = async (): Promise<boolean> =>
      route.sessions.some(({ idle }) => !idle) || (await database.inspect()).visitors.length > 0
    if (gently && (await wouldCut())) return undefined
    return this.#whileHeld(asking, 'keeping', async () => {
      const name = await this.#withoutConnections(() => database.copy(this.#keptLabel(test)))
      await database.clones.letGo(name)
      await this.#relabel(test)
      return this.#describeKept(name)
    })
  }

  async startTest({ test }: Asking): Promise<void> {
    this.database.ledger.statements = []
    if (this.#label.kind === 'leased') await this.#relabel(test)
  }

  async explainFailure({ from, test }: Asking): Promise<string[]> {
    const { holder, ledger, states } = this.database
    const suspects = History.of(holder).suspectsFor(test, ledger.statements, states.schema)
    from.record({
      kind: 'failed',
      test,
      suspects: states.marks ? { ...suspects, repeatedIds: [] } : suspects,
    })
    return suspects.lostObjects.map(cause => lostObjectNotice(test, cause))
  }

  async end(asking: Asking, reason: EndReason): Promise<Ending> {
    const { database } = this
    if (asking.from !== database.holder) return this.#detach(asking)
    if (reason === 'finished' && this.#label.kind !== 'kept') {
      this.state = 'draining'
      this.#endWhenUnused(asking)
      return { leaks: [] }
    }
    // A holder that has said `finished` may well exit before the keeper sees its clients leave.
    const why = this.#label.kind === 'kept' ? 'kept' : this.state === 'draining' ? 'passed' : reason
    this.state = 'ended'
    const { resetting, ...ending } = await database.queue.run(() => this.#end(why, asking.test))
    // Other resets run in the background, and their failure costs only a new clone.
    const { verify, operation } = database.config
    if (verify || operation.isUsersOwn) await resetting?.catch(error => this.#tellOfFailure(error))
    return ending
  }

  /** A guest's checkpoints go with it, or the next guest's tests would start from them. */
  async #detach(asking: Asking): Promise<Ending> {
    const first = this.database.states.first(asking.from)
    try {
      if (this.state === 'held' && first !== undefined) await this.reset(asking, first)
      return { leaks: [] }
    } finally {
      this.guests.delete(asking.from)
    }
  }

  async #endWhenUnused(asking: Asking): Promise<void> {
    const { route } = this
    while (this.state === 'draining' && (await this.isInUse().catch(() => false))) {
      // Only the gateway's clients are seen to leave at once.
      const before = route.sessions.length
      await route.traffic.until(() => route.sessions.length < before, VISITOR_RECHECK_MS)
    }
    if (this.state === 'draining') await this.end(asking, 'passed').catch(() => {})
  }

  async #end(reason: EndReason, test: TestId): Promise<Ending & { resetting?: Promise<void> }> {
    const { database, route } = this
    if (reason === 'kept') return { leaks: [], kept: await this.#keep(test) }
    route.close()
    // The tests of a process that has died may live on in its children, which only the gateway can keep out.
    const isSafe = database.ledger.isBlank && database.holder.options.gateway && !database.states.first()
    if (reason === 'abandoned' && isSafe) await route.endSessions()
    else if (reason === 'failed' || reason === 'abandoned')
      return this.#drop(new NeedsClone('the test failed'), test, [])

    await database.forget().catch(() => {})
    await route.traffic.until(() => route.empty, LEAVING_MS)
    const leaks: Leak[] = route.sessions.map(session => session.describe())
    let inspection: Inspection
    try {
      inspection = await database.inspectUntil(({ visitors }) => visitors.length === 0 || leaks.length > 0, {
        look: true,
      })
    } catch (error) {
      return this.#drop(error, test, leaks)
    }
    leaks.push(...inspection.visitors)
    if (reason === 'leaked' || leaks.length > 0)
      return this.#drop(new NeedsClone('the test left a connection open'), test, leaks)

    const { statements } = database.ledger
    const resetting = database.queue.run(() => this.#undo(inspection, test, now()))
    const reusable = resetting.then(
      () => true,
      error => this.#discard(error, test, statements),
    )
    this.#settle({ isBeingReset: true, reusable })
    return { leaks, resetting }
  }

  async #keep(test: TestId): Promise<Kept> {
    const { database, route } = this
    database.config.gateway.keep(database.name)
    route.close()
    database.backends.retireAll('its database was kept')
    const letGo = database.labelNow(this.#keptLabel(test)).finally(() => database.letGo())
    this.#settle({
      isBeingReset: false,
      reusable: letGo.then(
        () => false,
        () => false,
      ),
    })
    await letGo
    return this.#describeKept(database.name)
  }

  async #drop(why: unknown, test: TestId, leaks: Leak[]): Promise<Ending> {
    await this.route.owner.beforeCut()
    this.#settle({ isBeingReset: false, reusable: this.#discard(why, test) })
    return { leaks }
  }

  async #discard(why: unknown, test: TestId, statements?: readonly ClientStatement[]): Promise<false> {
    const { database } = this
    await database.blame(why, test, statements)
    await this.route.endSessions()
    // If the server has gone, a later sweep drops it.
    await database
      .drop()
      .catch(error => codeOf(error) !== 'SERVER_LOST' && database.holder.say(messageOf(error)))
    return false
  }

  /** While the clients are held: reaches the last state in place if it can, and else by a new clone. */
  async #undoOrClone(test: TestId): Promise<void> {
    const { database } = this
    const { statements } = database.ledger
    const started = now()
    let inspection: Inspection | undefined
    try {
      await this.#undo((inspection = await this.#inspectAtRest(true)), test, started)
    } catch (error) {
      const subscriber = inspection && subscriberNotice(inspection)
      if (subscriber) database.holder.sayOnce(subscriber, 'a subscriber')
      await database.blame(error, test, statements)
      database.ledger.note({ kind: 'clone', why: new NeedsClone('the last reset failed') })
      await this.#withoutConnections(() => database.cloneAgain(started))
      await this.#undoLogins(test)
      if (codeOf(error) === 'VERIFY_FAILED') throw error
    }
  }

  /** In place. Whatever this throws, a new clone is the remedy. */
  async #undo(inspection: Inspection, test: TestId, started: number): Promise<void> {
    const { database } = this
    const { ledger, states, holder } = database
    const { operation } = database.config
    const verdict = database.judge(inspection)
    // The look went by the statements that we saw, and a visitor's are not among them.
    const hasLooked = !ledger.wasVisited(inspection)
    const knowledge = { ...knowledgeFrom(verdict, inspection), hasLooked, leaseEnded: this.state === 'ended' }
    ledger.clear(inspection)
    const { found } = ledger
    await states.reach(knowledge).finally(() => History.of(holder).add(test, found))
    await database.backends.renew(found)
    await states.verify(database.name)
    const scan = verdict.kind === 'scan' && !operation.isUsersOwn ? verdict.cause : undefined
    const tables = found.tables.slice(0, TABLES_REPORTED)
    holder.record({ kind: 'reset', operation: operation.kind, ms: now() - started, scan, test, tables })
  }

  /** Giving the clients new backends may have run a login trigger, whose rows are no test's. */
  async #undoLogins(test: TestId): Promise<void> {
    const { database } = this
    await this.#relabel(test)
    if (!database.ledger.isBlank)
      await this.#undo(await database.inspect({ look: true }), {}, now()).catch(why =>
        database.ledger.note({ kind: 'clone', why }),
      )
  }

  /** While the clients are held. Idle visitors stay, but one that stays in a transaction would undo a reset, and is ended. */
  async #inspectAtRest(look = false): Promise<Inspection> {
    const { database, route } = this
    const busyIn = ({ visitors }: Inspection): Inspection['visitors'] =>
      visitors.filter(({ state, isReplication }) => state !== 'idle' && state !== null && !isReplication)
    const seen = new Set<string>()
    const isAtRest = (inspection: Inspection): boolean => {
      seen.add(JSON.stringify(busyIn(inspection)))
      return busyIn(inspection).length === 0
    }
    await route.flush()
    const inspection = await database.inspectUntil(isAtRest, { look })
    if (seen.size > 1 && !database.holder.options.gateway) database.holder.sayOnce(backgroundWorkNotice())
    if (busyIn(inspection).length === 0) return inspection
    await route.owner.beforeCut()
    await evict(database.config.server.control, database.name, busyIn(inspection))
    return database.inspect({ look })
  }

  #whileHeld<T>(asking: Asking, of: Cost, work: () => Promise<T>): Promise<T> {
    const { database } = this
    const started = now()
    return database.queue
      .run(() => this.#patience.once(asking, work))
      .finally(() => database.holder.record({ kind: 'cost', of, ms: now() - started }))
  }

  /** Clients of the gateway are carried over. Visitors lose their connections. */
  async #withoutConnections<T>(work: () => Promise<T>): Promise<T> {
    const inspection = await this.database.inspect().catch(() => undefined)
    if (inspection?.visitors.length !== 0) await this.route.owner.beforeCut()
    return this.route.whileDetached(work)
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
    if (this.#label.kind === 'kept') await database.labelNow(this.#label)
    else database.labelSoon({ kind: 'leased', test, template: database.config.template.name })
  }

  #keptLabel({ test }: TestId): Label & { kind: 'kept' } {
    const named = test ?? (this.#label.kind === 'kept' ? this.#label.test : undefined)
    return { kind: 'kept', test: named, template: this.database.config.template.name }
  }

  #tellOfFailure(error: unknown): void {
    if (codeOf(error) === 'VERIFY_FAILED') throw error
    if (codeOf(error) === 'RESET_FAILED')
      this.database.holder.say(`${messageOf(error)}\nThe database was replaced.`)
  }
}

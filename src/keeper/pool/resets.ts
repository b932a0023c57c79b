// What a lease does to its database: resets, checkpoints and copies. Each runs in its turn of the database's queue,
// and while the lease's clients are held by the gateway, so that no client sees the work half done.
//
// A reset inspects the database, has the ledger judge how much may have changed, and has `States` undo that in place.
// Whatever goes wrong on the way, the remedy is the same: the database is replaced. `#undoOrReplace` is the one place
// where that is decided.
import { codeOf, messageOf, PgtestError } from '../../errors.js'
import type { Cost, Kept, TestId } from '../../shared/link/lease-types.js'
import type { Label } from '../../shared/server/label.js'
import { evict } from '../../shared/server/visitors.js'
import { now } from '../../shared/support/time.js'
import { Patience } from '../gateway/patience.js'
import type { Route } from '../gateway/route.js'
import { NeedsClone } from '../reset/context.js'
import { displayName, oidsOf } from '../reset/inventory.js'
import type { Database } from './database.js'
import type { Diagnosis } from './diagnosis.js'
import { type Inspection, sessionFactsFrom } from './ledger.js'
import { backgroundWorkNotice, lateWriteNotice, stillBusyNotice, subscriberNotice } from './notices.js'
import type { LeaseRequest } from './types.js'

const TABLES_REPORTED = 10
const NOTABLE_WAIT_MS = 2

/** The resets, checkpoints and copies of one lease's database. */
export class Resets {
  readonly #database: Database
  readonly #route: Route
  readonly #patience: Patience
  readonly #diagnosis: Diagnosis
  readonly #relabel: (test: TestId) => Promise<void>

  /** `relabel` writes the lease's comment on the database, which a new clone or a copy makes it lose. */
  constructor(
    database: Database,
    route: Route,
    diagnosis: Diagnosis,
    relabel: (test: TestId) => Promise<void>,
  ) {
    this.#database = database
    this.#route = route
    this.#patience = new Patience(route)
    this.#diagnosis = diagnosis
    this.#relabel = relabel
  }

  /**
   * Resets to the last checkpoint, while the lease goes on. Given a checkpoint, it first forgets that one and all
   * later ones. It undoes what the clients have begun, or else tells the user that they were still at work.
   */
  reset(request: LeaseRequest, forget?: number): Promise<void> {
    const database = this.#database
    const { from, test, askedAt } = request
    return database.queue.run(async () => {
      if (forget !== undefined) await database.forget(forget)
      let waitingSince = now()
      const recordWait = (): void => {
        const ms = now() - waitingSince
        if (ms > NOTABLE_WAIT_MS) from.record({ kind: 'cost', of: 'application', ms })
      }
      const outcome = await this.#patience.untilUndone(request, async () => {
        recordWait()
        await this.#resetWhileHeld(test)
        waitingSince = now()
        // rollback() puts off vacuuming, and so finds the same tables again.
        return !database.config.operation.sharesTransaction && database.ledger.findings.tables.length > 0
      })
      recordWait()
      const { lastWrite } = this.#route.traffic
      if (outcome.kind === 'busy') {
        from.record({ ...outcome, test })
        from.sayOnce(stillBusyNotice(test, outcome), 'a busy application')
      } else if (lastWrite && lastWrite.at > askedAt)
        from.sayOnce(lateWriteNotice(test, lastWrite.text), 'a late write')
    })
  }

  /** Readies the database for another lease, once this one's clients have gone. If that fails, it calls `drop`. */
  afterLease(inspection: Inspection, test: TestId, drop: () => Promise<void>): Promise<void> {
    return this.#database.queue.run(() => this.#undoOrReplace(test, async () => inspection, drop))
  }

  /** Holds the present state in memory if it can, and else as a copy of the database. Returns the checkpoint's id. */
  async checkpoint(request: LeaseRequest): Promise<number> {
    const database = this.#database
    const { operation } = database.config
    if (!operation.supportsCheckpoints) {
      throw new PgtestError(
        'INVALID_CONFIG',
        `Checkpoints do not work with ${operation.name}. Use restore(), the default.`,
      )
    }
    return this.#whileHeld(request, 'checkpoint', async () => {
      const inspection = await this.#inspectAtRest()
      const subscriber = subscriberNotice(inspection)
      if (subscriber) throw new PgtestError('INVALID_CONFIG', subscriber)
      return (await this.#checkpointInMemory(request, inspection)) ?? this.#checkpointByCopy(request)
    })
  }

  /** Leaves a copy of the database on the server, and returns what `describe` makes of its name. */
  keepCopy(request: LeaseRequest, label: Label, describe: (name: string) => Promise<Kept>): Promise<Kept> {
    const database = this.#database
    return this.#whileHeld(request, 'keeping', async () => {
      const name = await this.#withoutConnections(() => database.copy(label))
      await database.clones.letGo(name)
      await this.#relabel(request.test)
      return describe(name)
    })
  }

  /** The replacement is a new clone under the same name, to which the gateway moves its clients. */
  #resetWhileHeld(test: TestId): Promise<void> {
    const database = this.#database
    const started = now()
    const cloneAgain = async (): Promise<void> => {
      database.ledger.note({ kind: 'clone', why: new NeedsClone('the last reset failed') })
      await this.#withoutConnections(() => database.cloneAgain(started))
      await this.#undoLogins(test)
    }
    return this.#undoOrReplace(test, () => this.#inspectAtRest({ withCounters: true }), cloneAgain)
  }

  /** The report gets the reason for each replacement. A failure of the user's own code, or of a check, is also told. */
  async #undoOrReplace(
    test: TestId,
    inspect: () => Promise<Inspection>,
    replace: () => Promise<void>,
  ): Promise<void> {
    const database = this.#database
    const { holder } = database
    const { statements } = database.ledger
    const started = now()
    let inspection: Inspection | undefined
    try {
      await this.#undo((inspection = await inspect()), test, started)
    } catch (error) {
      const subscriber = inspection && subscriberNotice(inspection)
      if (subscriber) holder.sayOnce(subscriber, 'a subscriber')
      await database.blame(error, test, statements)
      this.#diagnosis.noteUndone(test, { tables: [], objects: await database.newRelations() }, statements)
      await replace()
      if (codeOf(error) === 'RESET_FAILED') holder.say(`${messageOf(error)}\nThe database was replaced.`)
      if (codeOf(error) === 'VERIFY_FAILED') throw error
    }
  }

  /** Undoes the changes in place, or throws. */
  async #undo(inspection: Inspection, test: TestId, started: number): Promise<void> {
    const database = this.#database
    const { ledger, states, holder } = database
    const { operation } = database.config
    const verdict = database.judge(inspection)
    // The early read of the counters covered only tables named in the gateway's statements. If a client connected
    // directly, they must all be read.
    const hasEarlyCounters = !ledger.wasVisited(inspection)
    const sessions = {
      ...sessionFactsFrom(verdict, inspection),
      hasEarlyCounters,
      leaseEnded: !this.#route.open,
    }
    const { statements } = ledger
    ledger.clear(inspection)
    const { findings } = ledger
    await states.reach(sessions).finally(() => this.#diagnosis.noteUndone(test, findings, statements))
    await database.backends.renew(findings)
    await states.verify(database.name)
    const scan = verdict.kind === 'scan' && !operation.isUsersOwn ? verdict.cause : undefined
    const tables = findings.tables.slice(0, TABLES_REPORTED)
    holder.record({ kind: 'reset', operation: operation.kind, ms: now() - started, scan, test, tables })
  }

  /** Giving the clients new backends may have run a login trigger, whose rows are no test's. */
  async #undoLogins(test: TestId): Promise<void> {
    const database = this.#database
    await this.#relabel(test)
    if (database.ledger.isBlank) return
    // Another clone would run the trigger again. So a failure is left for the next reset to report, and to mend.
    await this.#undo(await database.inspect({ withCounters: true }), {}, now()).catch(why =>
      database.ledger.note({ kind: 'clone', why }),
    )
  }

  async #checkpointInMemory({ from }: LeaseRequest, inspection: Inspection): Promise<number | undefined> {
    const { states, ledger } = this.#database
    const verdict = this.#database.judge(inspection)
    if (verdict.kind === 'clone') return undefined
    const isSame = verdict.kind === 'untouched' && states.isReached
    const id = await states.pushLayer(from, isSame ? undefined : sessionFactsFrom(verdict, inspection))
    if (id !== undefined) ledger.clear(inspection)
    return id
  }

  async #checkpointByCopy({ from, test }: LeaseRequest): Promise<number> {
    const database = this.#database
    const known = new Set(oidsOf(database.states.schema.tables))
    const id = await this.#withoutConnections(async () => {
      const copy = await database.copy()
      try {
        database.ledger.clear(await database.inspect())
        return await database.states.pushCopy(from, copy, { counted: true, hasVisitors: false })
      } catch (error) {
        await database.clones.drop(copy).catch(database.tellOfFailedDrop)
        throw error
      }
    })
    const newTables = database.states.schema.tables.filter(({ oid }) => !known.has(oid)).map(displayName)
    from.record({ kind: 'copied', file: test.file, newTables: newTables.slice(0, TABLES_REPORTED) })
    await this.#undoLogins(test)
    return id
  }

  /**
   * Inspects the database while the gateway's clients are held. Clients that connected directly cannot be held. Those
   * that are idle may stay, but one that stays in a transaction would undo a reset, and is ended.
   */
  async #inspectAtRest({ withCounters = false } = {}): Promise<Inspection> {
    const database = this.#database
    const route = this.#route
    const busyIn = ({ visitors }: Inspection): Inspection['visitors'] =>
      visitors.filter(({ state, isReplication }) => state !== 'idle' && state !== null && !isReplication)
    const seen = new Set<string>()
    const isAtRest = (inspection: Inspection): boolean => {
      seen.add(JSON.stringify(busyIn(inspection)))
      return busyIn(inspection).length === 0
    }
    await route.flush()
    const inspection = await database.inspectUntil(isAtRest, { withCounters })
    if (seen.size > 1 && !database.holder.options.gateway) database.holder.sayOnce(backgroundWorkNotice())
    if (busyIn(inspection).length === 0) return inspection
    await route.owner.beforeCut()
    await evict(database.config.server.control, database.name, busyIn(inspection))
    return database.inspect({ withCounters })
  }

  #whileHeld<T>(request: LeaseRequest, of: Cost, work: () => Promise<T>): Promise<T> {
    const database = this.#database
    const started = now()
    return database.queue
      .run(() => this.#patience.once(request, work))
      .finally(() => database.holder.record({ kind: 'cost', of, ms: now() - started }))
  }

  /** The gateway's clients get new backends afterwards. Clients that connected directly lose their connections. */
  async #withoutConnections<T>(work: () => Promise<T>): Promise<T> {
    // The test may have ended our own connection. Not knowing who is there, we then warn its process anyway.
    const inspection = await this.#database.inspect().catch(() => undefined)
    if (inspection?.visitors.length !== 0) await this.#route.owner.beforeCut()
    return this.#route.whileDetached(work)
  }
}

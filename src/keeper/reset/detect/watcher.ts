// Finds how a database differs from its target state, without changing it. There are two ways.
//
// - By the counters. PostgreSQL counts the rows written to each table and catalog, so one query shows which were
//   touched (counters.ts). If only ordinary tables were, that is the whole answer.
// - By a scan, when the counters may have missed something. Every table and catalog is then examined (scan.ts).
//
// The catalogs are read only after a scan, a write to a catalog, a VACUUM or an ANALYZE. They show changes to the
// schema, tables whose data file was replaced (as by TRUNCATE or VACUUM FULL), and changes to the planner's size
// estimates and column statistics.
import type { Rights } from '../../../shared/server/abilities.js'
import { FIRST_VERSION_WITH_COUNTERS } from '../../../shared/server/abilities.js'
import { Script } from '../../../shared/server/script.js'
import { revealing } from '../bypass-row-security.js'
import type { ResetContext, SessionFacts } from '../context.js'
import { oidsOf, type Sequence, type Table } from '../inventory.js'
import type { TargetState } from '../target-state.js'
import { type Catalog, differing, type Prints, printsQuery } from './catalogs.js'
import { countedChanges, scannedChanges, withForgotten } from './changed-rows.js'
import { type Changes, NO_CHANGES } from './changes.js'
import { Counters, flushCounters, isWritten, type Moved, type Movement } from './counters.js'
import type { SchemaWatcher } from './schema-watcher.js'
import { STATISTICS_CATALOGS, statisticsPrint } from './statistics.js'
import { ALL_STORAGE, parseStorage, type Storage } from './storage.js'
import { WriteGuesser } from './write-guesser.js'

/** What the catalogs say at one moment. */
interface CatalogReading {
  prints: Prints
  storage: ReadonlyMap<number, Storage>
  statistics: string
}

/** Finds how a database differs from its target: by the counters where they can be trusted, else by a scan. */
export class Watcher {
  readonly #context: ResetContext
  readonly #rights: Rights
  readonly #target: TargetState
  readonly #schema: SchemaWatcher
  readonly #counters: Counters
  readonly #guesser: WriteGuesser
  /**
   * The result of the last `readCountersEarly`. It is undefined if the counters had no baseline, or if the guessed
   * relations did not account for the database's totals.
   */
  #earlyCounters?: Movement
  /**
   * Whether guessing the written tables from the statements would have worked last time. If not, all counters are
   * read.
   */
  #isGuessable = true
  /** What the counters showed to the last `find`. It is undefined if they had no baseline. */
  #moved?: Moved

  /**
   * Whether the last `find` had to read the catalogs. The counters then need a new baseline, even if there is nothing
   * to undo.
   */
  isUnsettled = false

  constructor(context: ResetContext, rights: Rights, target: TargetState, schema: SchemaWatcher) {
    this.#context = context
    this.#rights = rights
    this.#target = target
    this.#schema = schema
    const tables = [...oidsOf([...target.tables, ...context.template.catalogs]), ...STATISTICS_CATALOGS]
    this.#counters = new Counters(context.oid, { tables, sequences: oidsOf(target.sequences) })
    this.#guesser = new WriteGuesser(target.tables, target.sequences)
  }

  /**
   * Adds the reading of the counters to a script that is about to be run anyway, which saves `find` a round trip.
   * `statements` are the test's, and let it read fewer counters. Leave them out if the test may have run VACUUM or
   * ANALYZE, which the database's totals do not show.
   */
  readCountersEarly(script: Script, statements: readonly string[] | undefined): void {
    this.#earlyCounters = undefined
    if (!this.#hasCounters) return
    const guess = statements && this.#guesser.guess(statements)
    if (guess && this.#isGuessable && this.#counters.canReadSome)
      this.#counters.readSome(script, guess, seen => (this.#earlyCounters = seen))
    else this.#readAll(script, seen => (this.#earlyCounters = seen))
  }

  /**
   * Accepts the database's present state as the target, and starts the counters' baseline from it. The target records
   * each relation's data file and size estimate, and the planner's column statistics.
   */
  async trust(): Promise<void> {
    const script = new Script()
    const reading = this.#readCatalogs(script, [])
    this.#moved = undefined
    this.settle(script, [], [], [])
    await script.run(this.#context.connection)
    this.#target.startFrom(reading.storage, await this.#statisticsIn(reading))
  }

  /**
   * The fingerprint of the statistics on columns, including those that forced row security hides from a table's
   * owner.
   */
  readStatistics(): Promise<string> {
    const { connection } = this.#context
    const read = () => connection.one<{ print: string }>(statisticsPrint(this.#rights).text)
    return revealing(connection, this.#target.tables, read).then(({ print }) => print)
  }

  /**
   * Finds the changes. If catalogs were written to, `dropAdded` is first given their names, so that it can drop the
   * objects that the test made. Only what still differs after that counts as a change to the schema.
   */
  async find(
    { counted, hasEarlyCounters }: SessionFacts,
    dropAdded?: (catalogs: string[]) => Promise<void>,
  ): Promise<Changes> {
    const [context, target] = [this.#context, this.#target]
    const { connection, template } = context
    const script = new Script()
    this.isUnsettled = false
    if (hasEarlyCounters && this.#earlyCounters) this.#moved = this.#earlyCounters.relations
    else if (this.#hasCounters) this.#readAll(script, seen => (this.#moved = seen?.relations))
    this.#earlyCounters = undefined
    if (counted) await script.run(connection)
    const moved = counted ? this.#moved : undefined
    // A catalog that was written to may be unchanged, as after a temporary table or DDL that was rolled back.
    let suspects = this.#writtenCatalogs
    if (moved && suspects.length === 0 && !mayHaveToldPlanner(moved))
      return countedChanges(context, target, moved)

    let reading = moved ? undefined : this.#readCatalogs(script, template.catalogs)
    await script.run(connection)
    if (reading) suspects = this.#schema.named(differing(reading.prints, this.#schema.prints))
    await this.#schema.vacuumSometimes(suspects)
    if (dropAdded && suspects.length > 0) {
      await dropAdded(suspects.map(({ name }) => name))
      // A DROP with CASCADE may have taken an object of the template along, which would show in pg_depend.
      suspects = this.#schema.named(['pg_depend', ...suspects.map(({ name }) => name)])
      reading = undefined
    }
    reading ??= this.#readCatalogs(script, suspects)
    await script.run(connection)
    const schema = await this.#schema.differing(reading.prints)
    if (schema.length > 0) return { ...NO_CHANGES, schema }
    const rows = moved
      ? await countedChanges(context, target, await withForgotten(context, target, moved))
      : await scannedChanges(context, target, this.#moved)
    return this.#withStorage(rows, reading)
  }

  /** As `find` with no counters, for a caller that has just read the schema and so knows it to be right. */
  async scanRows(): Promise<Changes> {
    const script = new Script()
    const reading = this.#readCatalogs(script, [])
    await script.run(this.#context.connection)
    return this.#withStorage(await scannedChanges(this.#context, this.#target, this.#moved), reading)
  }

  /**
   * Adds the last steps of a reset, which move the counters' baseline so that neither the test's writes nor ours are
   * found again. Give it the tables and sequences that were restored, and the catalogs that restoring them wrote to.
   */
  settle(
    script: Script,
    tables: readonly Table[],
    sequences: readonly Sequence[],
    catalogs: readonly Catalog[],
  ): void {
    if (!this.#hasCounters) return
    const moved =
      this.#moved &&
      this.#guesser.sorted(new Set([...oidsOf([...tables, ...catalogs]), ...this.#moved.keys()]))
    this.#counters.settle(script, moved && { tables: moved.tables, sequences: oidsOf(sequences) })
    script.add({ text: `SELECT ${flushCounters(this.#context.version)}`, keepPlan: true })
  }

  #readAll(script: Script, receive: (seen: Movement | undefined) => void): void {
    this.#counters.readAll(script, seen => {
      this.#isGuessable = seen !== undefined && this.#guesser.learn(seen.relations.keys()) && !seen.elsewhere
      receive(seen)
    })
  }

  get #hasCounters(): boolean {
    return this.#context.version >= FIRST_VERSION_WITH_COUNTERS
  }

  get #writtenCatalogs(): Catalog[] {
    return this.#context.template.catalogs.filter(({ oid }) => isWritten(this.#moved?.get(oid)))
  }

  /** The result is filled in when the script has run. */
  #readCatalogs(script: Script, catalogs: readonly Catalog[]): CatalogReading {
    const reading: CatalogReading = { prints: {}, storage: new Map(), statistics: '' }
    if (catalogs.length > 0) {
      script.addOne<Prints>(
        { text: printsQuery(catalogs), keepPlan: true },
        prints => (reading.prints = prints),
      )
    }
    script.addOne<{ list: string | null }>(ALL_STORAGE, row => (reading.storage = parseStorage(row)))
    script.addOne<{ print: string }>(
      statisticsPrint(this.#rights),
      ({ print }) => (reading.statistics = print),
    )
    return reading
  }

  /** Call only once the schema is known to be the target's, since this may run SQL that names the target's tables. */
  async #statisticsIn({ statistics }: CatalogReading): Promise<string> {
    return this.#target.tables.some(({ forced }) => forced) ? this.readStatistics() : statistics
  }

  /** Adds the changes that are not visible in rows: replaced data files, and the planner's estimates and statistics. */
  async #withStorage(changes: Changes, reading: CatalogReading): Promise<Changes> {
    this.isUnsettled = true
    const { storage } = reading
    const target = this.#target
    const hasNewFile = ({ oid }: { oid: number }): boolean => storage.get(oid)?.file !== target.fileOf(oid)
    const isMisjudged = ({ oid }: { oid: number }): boolean =>
      target.estimateOf(oid) !== undefined && storage.get(oid)?.estimate !== target.estimateOf(oid)
    const isRewritten = (table: Table): boolean => hasNewFile(table) || table.indexes.some(hasNewFile)
    const isMeasured = (table: Table): boolean =>
      isMisjudged(table) || Boolean(this.#moved?.get(table.oid)?.maintained)
    const hasMisjudgedIndex = (table: Table): boolean =>
      this.#rights.setsEstimates && table.indexes.some(isMisjudged)

    const written = new Map(changes.tables.map(change => [change.table.oid, change]))
    for (const table of target.storedTables.filter(isRewritten)) {
      if (table.rows === 0 && table.kind === 'table') continue
      written.set(table.oid, {
        table,
        added: 0,
        ...written.get(table.oid),
        onlyAdded: false,
        seedsEdited: true,
      })
    }
    // The statistics of a table that we may not read are hidden too, so any sign of maintenance is taken for an
    // ANALYZE.
    const mayHideStatistics = (table: Table): boolean =>
      !table.readable && (isMeasured(table) || hasNewFile(table))
    return {
      schema: [],
      tables: [...written.values()],
      maintained: target.tables.filter(
        table => isRewritten(table) || isMeasured(table) || hasMisjudgedIndex(table),
      ),
      // Sequences need no check for a new file. ALTER SEQUENCE RESTART reads the old file first, which the counters
      // show.
      sequences: changes.sequences,
      analyzed:
        target.tables.some(mayHideStatistics) || (await this.#statisticsIn(reading)) !== target.statistics,
    }
  }
}

/** Whether a table was vacuumed or analyzed, or statistics were written by other means. */
function mayHaveToldPlanner(moved: Moved): boolean {
  return (
    [...moved.values()].some(({ maintained }) => maintained > 0) ||
    STATISTICS_CATALOGS.some(oid => isWritten(moved.get(oid)))
  )
}

import { differing, type Prints } from '../detect/catalogs.js'
import { isNewerThan } from '../detect/scan.js'
import { type Changes, type TableChange, Watcher } from '../detect/watcher.js'
import { displayName, RELATIONS_PER_STATEMENT, type Table } from '../inventory.js'
import {
  type Evidence,
  NeedsClone,
  type Operation,
  type ResetContext,
  type ResetOperation,
  type Resetter,
} from '../operation.js'
import { Seeds } from '../undo/seeds.js'
import { type Removal, Undo } from '../undo/undo.js'

/** Deleting this many rows takes about as long as cloning a small template. */
const MOST_ROWS_ADDED = 50_000

/** The next test sees exactly what the migrator left: schema, seed rows and sequence positions. The default. */
export function restore(): ResetOperation {
  const operation: Operation = {
    kind: 'restore',
    family: 'restore',
    attach: context => new Restorer(context),
  }
  return operation
}

/** How this database's rows are newer than the template's, though their content is the same. */
interface Memo {
  readonly prints: Prints
  readonly horizons: [oid: number, xid: string][]
}

/** @internal */
export class Restorer implements Resetter {
  protected readonly context: ResetContext
  readonly #watcher: Watcher
  readonly #undo: Undo

  constructor(context: ResetContext) {
    this.context = context
    this.#watcher = new Watcher(context, context.template)
    this.#undo = new Undo(context, context.template)
  }

  get memo(): Memo {
    const { prints, horizons } = this.#watcher
    const own = differing(prints, this.context.template.prints).map(name => [name, prints[name]])
    return { prints: Object.fromEntries(own), horizons: [...horizons] }
  }

  async prepare(memo: Memo | undefined, evidence: Evidence): Promise<void> {
    this.#watcher.prints = { ...this.context.template.prints, ...memo?.prints }
    for (const [oid, xid] of memo?.horizons ?? []) this.#watcher.horizons.set(oid, xid)
    if (memo && !evidence.untouched) await this.reset(evidence)
    else await this.#watcher.trust(evidence)
    await Seeds.load(this.context.connection, this.context.template)
  }

  async reset(evidence: Evidence): Promise<void> {
    const changes = await this.#watcher.find(evidence)
    this.#refuseIfCloneIsBetter(changes)
    const seeds = Seeds.known(this.context.template)
    const inserts = new Map(this.#toRewrite(changes).map(table => [table, seeds.insertFor(table)]))
    const removals: Removal[] = [
      ...changes.tables
        .filter(({ table }) => !inserts.has(table))
        .map(({ table }) => this.#additionsTo(table)),
      ...[...inserts.keys()].map(table => ({ table })),
    ]

    await this.#undo.remove(removals, changes.sequences, evidence)
    const postponed = await this.canPostponeVacuum(changes.tables)
    if (!postponed) await this.#undo.vacuum(removals)
    if (inserts.size > 0) {
      const xid = await this.#undo.insert(inserts)
      for (const { oid } of inserts.keys()) this.#watcher.horizons.set(oid, xid)
      await seeds.confirm(this.context.connection, [...inserts.keys()])
    }
    const written = removals.map(({ table }) => table)
    await this.#undo.pack(written.filter(table => table.packed))

    await this.#watcher.accept(this.#undo.takeWrittenCatalogs())
    if (!postponed) await this.#watcher.settle(written, changes.sequences, evidence)
  }

  /** If so, the same changes are found again at the next reset, with that test's added. */
  protected async canPostponeVacuum(_changes: readonly TableChange[]): Promise<boolean> {
    return false
  }

  #refuseIfCloneIsBetter({ schema, tables }: Changes): void {
    if (schema.length > 0) throw new NeedsClone('the schema changed', schema.join(', '))
    const view = tables.find(({ table }) => table.kind === 'materialized')
    if (view) throw new NeedsClone('a materialized view was refreshed', displayName(view.table))
    const added = tables.reduce((sum, change) => sum + change.added, 0)
    if (added > MOST_ROWS_ADDED || tables.length > RELATIONS_PER_STATEMENT) {
      throw new NeedsClone('too much was written', `about ${added} rows in ${tables.length} tables`)
    }
  }

  /** Where foreign keys are awake, a table can be emptied only with the seeded tables that refer to it. */
  #toRewrite({ tables }: Changes): Table[] {
    const edited = tables.filter(change => change.seedsEdited).map(({ table }) => table)
    return this.#undo.references.withReferrers(edited, table => !this.context.replica && table.rows !== 0)
  }

  #additionsTo(table: Table): Removal {
    return table.rows === 0
      ? { table }
      : { table, where: isNewerThan(`'${this.#watcher.horizonOf(table)}'::xid`) }
  }
}

import type { Checkpoint, TestDatabase } from '../client/test-database.js'
import { codeOf } from '../errors.js'
import { Queue } from '../support/queue.js'
import type { Retain } from './global-options.js'

/** A test, or something that holds tests. Only Mocha has a root, which holds files and may have hooks. */
export interface Part {
  readonly kind: 'root' | 'file' | 'block' | 'test'
  /** Any value that tells it from the other parts, such as the runner's own object for it. */
  readonly id: unknown
}

/** A part, after all that enclose it. */
export type Path = readonly Part[]

export interface Outcome {
  readonly failed: boolean
  /** Whether a failure is followed by another attempt. */
  readonly retried?: boolean
}

interface OpenPart extends Part {
  readonly ancestors: readonly OpenPart[]
  name?: string
  /** How many of our checkpoints there were once its own was taken. */
  checkpoints?: number
}

/**
 * Decides when a database that many tests share is reset, and to what. A runner's entry point tells it when each
 * part starts, before the part's first hook, and when it ends, after its last.
 *
 * Under `retain: 'beforeAll'` a block gets a checkpoint when its first child starts, since its `beforeAll` hooks
 * are over by then, and the database returns to that checkpoint whenever a child ends. Parts that run concurrently
 * share the database, so nothing is done until the last of them has ended.
 */
export class ResetSchedule {
  retain?: Retain
  readonly #db: TestDatabase
  readonly #keepsFailed: boolean
  readonly #open = new Map<unknown, OpenPart>()
  readonly #checkpoints: Checkpoint[] = []
  readonly #queue = new Queue()
  /** The file of the test that started last, if the runner gave it. */
  #file?: string
  /** The name of a failed test whose database is still to be kept. */
  #failedTest?: string
  /** Whether `beforeAll` hooks may have run since the last test started. */
  #afterHooks = false
  #adviceGiven = false

  constructor(db: TestDatabase, keepsFailed: boolean) {
    this.#db = db
    this.#keepsFailed = keepsFailed
  }

  /** Starts each part of the path that has not started yet. */
  start(path: Path): Promise<void> {
    return this.#queue.run(async () => void (await this.#start(path)))
  }

  startTest(path: Path, name: string, file?: string): Promise<void> {
    return this.#queue.run(async () => {
      const test = await this.#start(path)
      test.name = name
      this.#file = file
      this.#db.lease.running = { test: name, file }
      if (this.#afterHooks && this.retain === undefined) await this.#adviseOnSharedRows()
      this.#afterHooks = false
    })
  }

  /** Ends a part and whatever is still open inside it. It does nothing if the part is not open. */
  end(id: unknown, outcome?: Outcome): Promise<void> {
    return this.#queue.run(() => this.#end(id, outcome))
  }

  /** Ends all that is not on the path. It is for a runner that runs one thing at a time and may skip our hooks. */
  endAllBut(path: Path): Promise<void> {
    return this.#queue.run(async () => {
      for (const id of this.#open.keys()) if (!path.some(part => part.id === id)) await this.#end(id)
    })
  }

  async #start(path: Path): Promise<OpenPart> {
    const ancestors: OpenPart[] = []
    for (const { kind, id } of path) {
      let part = this.#open.get(id)
      if (!part) {
        const parent = ancestors.at(-1)
        if (parent && this.#open.size === ancestors.length) await this.#save(parent)
        part = { kind, id, ancestors: [...ancestors] }
        this.#open.set(id, part)
        if (kind !== 'test') this.#afterHooks = true
      }
      ancestors.push(part)
    }
    return ancestors.at(-1) as OpenPart
  }

  /** Takes the checkpoint that a part's children start from, if they are to see what its hooks wrote. */
  async #save(part: OpenPart): Promise<void> {
    if (part.checkpoints !== undefined) return
    if (this.retain === 'beforeAll') await this.#checkpoint()
    else if (this.retain === 'all' && part.kind === 'root') await this.#checkpointIfPossible()
    else return
    part.checkpoints = this.#checkpoints.length
  }

  async #end(id: unknown, outcome?: Outcome): Promise<void> {
    const part = this.#open.get(id)
    if (!part) return
    for (const other of this.#open.values()) {
      if (other === part || other.ancestors.includes(part)) this.#open.delete(other.id)
    }
    if (this.#keepsFailed && outcome?.failed && !outcome.retried) this.#failedTest ??= part.name
    if ([...this.#open.values()].some(other => other.kind === 'test')) return

    const resets = this.#resetsAfter(part)
    if (this.#failedTest !== undefined) await this.#keep(this.#failedTest, resets)
    if (resets) await this.#resetTo(part.ancestors.at(-1))
    // A later reset undoes the work of hooks or of several tests, so only the file can be named for it.
    this.#db.lease.running = { file: this.#file }
  }

  /** Returns to the state that the children of `parent` start from. */
  async #resetTo(parent: OpenPart | undefined): Promise<void> {
    const [oldest] = this.#checkpoints.splice(parent?.checkpoints ?? 0)
    // Releasing does nothing if the user has released an older checkpoint, and resetting twice costs next to nothing.
    await oldest?.release()
    await this.#db.reset()
  }

  #resetsAfter({ kind, ancestors }: OpenPart): boolean {
    if (kind === 'root' || kind === 'file') return true
    if (this.retain === 'all') return false
    if (this.retain !== 'beforeAll') return kind === 'test'
    // A parent has no checkpoint if something else was running when this part started.
    return this.#open.size === ancestors.length && ancestors.at(-1)?.checkpoints !== undefined
  }

  async #keep(test: string, resets: boolean): Promise<void> {
    this.#failedTest = undefined
    // Keeping resets the database, and here the next test must find it as it is.
    if (!resets) await this.#checkpointIfPossible()
    this.#db.lease.running = { test, file: this.#file }
    await this.#db.lease.keepAndReset()
  }

  async #checkpoint(): Promise<void> {
    this.#checkpoints.push(await this.#db.checkpoint())
  }

  /** Some reset operations have no checkpoints, and `retain: 'all'` works with those too. */
  async #checkpointIfPossible(): Promise<void> {
    await this.#checkpoint().catch(error => {
      if (codeOf(error) !== 'INVALID_CONFIG') throw error
    })
  }

  async #adviseOnSharedRows(): Promise<void> {
    if (this.#adviceGiven || [...this.#open.values()].filter(part => part.kind === 'test').length > 1) return
    if ((await this.#db.lease.request((keeper, id) => keeper.call('changedTables', id))).length === 0) return
    this.#adviceGiven = true
    await this.#db.lease.sayOnce(
      'rows that were written before a test, as a beforeAll hook does, are thrown away when that one test ends.\n' +
        "  To share them with the other tests of their block, pass the option { retain: 'beforeAll' }.\n" +
        "  To keep this behaviour without the warning, pass { retain: 'nothing' }.",
    )
  }
}

import { codeOf } from '../../errors.js'
import type { Circumstances } from '../../shared/link/lease-types.js'
import { Queue } from '../../shared/support/queue.js'
import type { ClientLease } from '../supervisor/client-lease.js'
import type { Retain } from './global-options.js'
import { fixtureRowsNotice, HOOK_ROWS_NOTICE } from './notices.js'

/** A fixture whose scope is a file or a worker. */
export interface LastingFixture {
  readonly name: string
  /** The part of the run that it lasts as long as. */
  readonly lasts: 'root' | 'file'
  readonly remedy: string
}

/** A test, or something that holds tests. A root holds files: Mocha's may have hooks, and Playwright's fixtures. */
export interface Part {
  readonly kind: 'root' | 'file' | 'block' | 'test'
  /** Any value that tells it from the other parts, such as the runner's own object for it. */
  readonly id: unknown
}

/** A part, after all that enclose it. */
export type Path = readonly Part[]

export interface TestResult {
  readonly failed: boolean
  /** Whether a failure is followed by another attempt. */
  readonly retried?: boolean
  readonly refusal?: Circumstances['refusal']
}

interface OpenPart extends Part {
  readonly ancestors: readonly OpenPart[]
  name?: string
  /** Whether its database has been kept already. */
  isKept?: boolean
  /** The id of the checkpoint that its children start from. */
  checkpoint?: number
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
  readonly #lease: ClientLease
  readonly #open = new Map<unknown, OpenPart>()
  readonly #queue = new Queue()
  /** The file of the test that started last, if the runner gave it. */
  #file?: string
  /** The name of a failed test whose database is still to be kept. */
  #failedTest?: string
  /** The oldest checkpoint of the parts that have ended since the last reset. */
  #released?: number
  /** Whether `beforeAll` hooks may have run since the last test started. */
  #afterHooks = false
  #adviceGiven = false

  constructor(lease: ClientLease) {
    this.#lease = lease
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
      this.#lease.startTest({ test: name, file })
      if (this.#afterHooks && this.retain === undefined) await this.#adviseOnSharedRows()
      this.#afterHooks = false
    })
  }

  /** A test's last attempt has failed, and its `afterEach` hooks, which may delete the evidence, have yet to run. */
  bodyFailed(id: unknown): Promise<void> {
    return this.#queue.run(async () => {
      const test = this.#open.get(id)
      if (!test || !this.#lease.settings.keepFailed || this.#runningTests > 1) return
      test.isKept ||= await this.#lease.keepCopy({ early: true }).catch(() => false)
    })
  }

  /** Call before a fixture is set up, and the function that it returns, if any, after that. */
  async watchRowsOf({ name, lasts, remedy }: LastingFixture): Promise<(() => Promise<void>) | undefined> {
    const lease = this.#lease
    const innermost = [...this.#open.values()].at(-1)
    if (this.retain !== 'beforeAll' || !innermost || innermost.kind === lasts || innermost.kind === 'root')
      return undefined
    const rows = async (): Promise<string> => JSON.stringify(await lease.changedTables())
    const before = await rows()
    return async () => {
      if ((await rows()) === before) return
      await lease.sayOnce(fixtureRowsNotice(name, innermost.kind, remedy))
    }
  }

  /** Ends a part and whatever is still open inside it. It does nothing if the part is not open. */
  end(id: unknown, result?: TestResult): Promise<void> {
    return this.#queue.run(() => this.#end(id, result))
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
    if (this.retain === 'beforeAll') part.checkpoint ??= await this.#lease.checkpoint()
    if (this.retain !== 'all' || part.kind !== 'root') return
    part.checkpoint ??= await this.#lease.checkpoint().catch(error => {
      // Some reset operations have no checkpoints, and `retain: 'all'` works with those too.
      if (codeOf(error) !== 'INVALID_CONFIG') throw error
      return undefined
    })
  }

  async #end(id: unknown, result?: TestResult): Promise<void> {
    const lease = this.#lease
    const part = this.#open.get(id)
    if (!part) return
    const ending = [...this.#open.values()].filter(other => other === part || other.ancestors.includes(part))
    for (const other of ending) this.#open.delete(other.id)
    // Ids grow, and releasing a checkpoint releases all later ones.
    for (const { checkpoint } of ending)
      if (checkpoint !== undefined) this.#released = Math.min(checkpoint, this.#released ?? checkpoint)
    if (result?.failed && !result.retried) {
      lease.running = { test: part.name, file: this.#file }
      await lease.explainFailure({ refusal: result.refusal, retain: this.retain ?? 'nothing' })
      if (lease.settings.keepFailed && !part.isKept) this.#failedTest ??= part.name
    }
    if (this.#runningTests > 0) return

    if (this.#failedTest !== undefined) {
      lease.running = { test: this.#failedTest, file: this.#file }
      this.#failedTest = undefined
      await lease.keepCopy({ early: false })
    }
    if (this.#resetsAfter(part)) {
      const released = this.#released
      this.#released = undefined
      await lease.reset(released)
    }
    // A later reset undoes the work of hooks or of several tests, so only the file can be named for it.
    lease.running = { file: this.#file }
  }

  get #runningTests(): number {
    return [...this.#open.values()].filter(({ kind }) => kind === 'test').length
  }

  #resetsAfter({ kind, ancestors }: OpenPart): boolean {
    if (kind === 'root' || kind === 'file') return true
    if (this.retain === 'all') return false
    if (this.retain !== 'beforeAll') return kind === 'test'
    // A parent has no checkpoint if something else was running when this part started.
    return this.#open.size === ancestors.length && ancestors.at(-1)?.checkpoint !== undefined
  }

  async #adviseOnSharedRows(): Promise<void> {
    if (this.#adviceGiven || this.#runningTests > 1) return
    if (Object.keys(await this.#lease.changedTables()).length === 0) return
    this.#adviceGiven = true
    await this.#lease.sayOnce(HOOK_ROWS_NOTICE)
  }
}

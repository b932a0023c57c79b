// The application's server for one Playwright worker: started on a free port, asked until it answers, and stopped
// with all its children. It runs in a process group of its own, so Ctrl-C reaches it only through `stop`, which
// Playwright's teardown calls. If the worker dies without a teardown, `watchdog.ts` stops the server.
import type { ChildProcess, StdioOptions } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import spawn from 'cross-spawn'
import { PgtestError } from '../../../errors.js'
import { maskText } from '../../../shared/config/mask.js'
import { describeExit, type Exit, withLocalPrograms } from '../../../shared/support/command.js'
import { OutputFile } from '../../../shared/support/output-file.js'
import { spawnDetached } from '../../../shared/support/spawn-detached.js'
import { poll, surelyLater } from '../../../shared/support/time.js'
import { type Answer, askStatus, meansReady } from './ask-status.js'
import { FAMILY_VARIABLE, type Family, stopFamily } from './process-family.js'
import { reservePort } from './reserve-port.js'
import { planServer, type ServerAddress, type ServerOptions, type ServerPlan } from './server-options.js'

/** What the server needs to know of its worker's database. */
export interface ServerDatabase {
  /** The whole environment for a process that is to use the database, and that is given these variables too. */
  environmentWith(variables: ServerPlan['env']): NodeJS.ProcessEnv
  /** It is masked in the server's output. */
  readonly password: string
}

export class WebServer {
  readonly url: string
  readonly #plan: ServerPlan
  readonly #password: string
  readonly #output = new OutputFile()
  readonly #watchdog: ChildProcess
  /** Absent if the program could not be started. */
  #family?: Family
  readonly #exited: Promise<Exit>
  #stopping?: Promise<void>

  /** Resolves when the server is ready. If it rejects, nothing is left running. */
  static async start(options: ServerOptions, database: ServerDatabase): Promise<WebServer> {
    const { port, release } = await reservePort()
    const address = { port, url: `http://localhost:${port}` }
    let server: WebServer | undefined
    try {
      server = new WebServer(planServer(options, address), address, database)
      await server.#waitUntilReady()
      return server
    } catch (error) {
      await server?.stop()
      throw error
    } finally {
      release()
    }
  }

  private constructor(plan: ServerPlan, { port, url }: ServerAddress, database: ServerDatabase) {
    this.url = url
    this.#plan = plan
    this.#password = database.password
    const id = randomUUID()
    // Without BROWSER, some development servers open one.
    const env = {
      ...database.environmentWith({ BROWSER: 'none', ...plan.env }),
      PORT: String(port),
      [FAMILY_VARIABLE]: id,
    }

    this.#watchdog = spawnDetached(join(__dirname, 'watchdog.js'), [], ['pipe', 'ignore', 'ignore'])
    this.#exited = this.#run(id, withLocalPrograms(env, plan.cwd)).catch((error: unknown) => ({ error }))
  }

  /** The end of what the server has printed. */
  get output(): string {
    return maskText(stripVTControlCharacters(this.#output.readEnd()), [this.#password])
  }

  /** Calls `fail` if the server exits before `stop` is called. */
  onExit(fail: (error: PgtestError) => void): void {
    void this.#exited.then(exit => this.#stopping ?? fail(this.#exitError(exit)))
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop())
  }

  async #run(id: string, env: NodeJS.ProcessEnv): Promise<Exit> {
    const [program = '', ...args] = this.#plan.command
    const { descriptor } = this.#output
    // The input stays open and empty, because some servers exit when it ends.
    const stdio: StdioOptions = ['pipe', descriptor, descriptor]
    const child = spawn(program, args, { cwd: this.#plan.cwd, env, stdio, detached: true, windowsHide: true })
    if (child.pid !== undefined) {
      this.#family = { id, leader: child.pid }
      this.#watchdog.stdin?.write(JSON.stringify(this.#family))
    }
    const [status, signal] = await once(child, 'exit')
    return { status, signal }
  }

  async #stop(): Promise<void> {
    if (this.#family) await stopFamily(this.#family)
    this.#watchdog.kill()
    this.#output.close()
  }

  async #waitUntilReady(): Promise<void> {
    const { readyUrl, timeoutMs } = this.#plan
    const givingUp = new AbortController()
    const cancelTimer = surelyLater(timeoutMs, () => givingUp.abort())
    let exit: Exit | undefined
    void this.#exited.then(how => {
      exit = how
      givingUp.abort()
    })

    let last: Answer = 'it did not respond'
    await poll(Infinity, async () => {
      const request = new AbortController()
      givingUp.signal.onabort = () => request.abort()
      const answer = givingUp.signal.aborted ? last : await askStatus(readyUrl, request.signal)
      if (!request.signal.aborted) last = answer
      return givingUp.signal.aborted || meansReady(last)
    })
    cancelTimer()
    if (exit) throw this.#exitError(exit)
    if (!meansReady(last))
      throw this.#error(`was not ready after ${timeoutMs} ms. ${adviceOn(last, readyUrl)}`)
  }

  #exitError(exit: Exit): PgtestError {
    const advice = exit.status === 0 ? ' It must stay in the foreground for as long as the tests run.' : ''
    return this.#error(describeExit(exit, this.#plan.cwd) + advice, exit.error)
  }

  #error(problem: string, cause?: unknown): PgtestError {
    const { output } = this
    const command = maskText(this.#plan.command.join(' '), [this.#password])
    const printed = output ? `\nIts last output:\n${output}` : ''
    return new PgtestError('WEB_SERVER_FAILED', `The server "${command}" ${problem}${printed}`, cause)
  }
}

function adviceOn(answer: Answer, url: URL): string {
  return typeof answer === 'number'
    ? `${url} answered with status ${answer}. Set server.path to a page that works, such as '/health'.`
    : `There was no answer from ${url} (${answer}). The server must listen on the port in PORT, or on the one that ` +
        'server.command is given. If it only needs longer, raise server.timeoutMs.'
}

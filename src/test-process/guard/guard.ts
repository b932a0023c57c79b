// Keeps tests and migrations away from databases that are not ours, above all the developer's own.
//
// A guard watches what every socket of its thread writes (`hooks.ts`). When that is a login to PostgreSQL
// (`read-login.ts`), it asks whose database that is (`rule.ts`). Under 'refuse', a login to another database is never
// sent. Every Node process and worker thread that guarded code starts gets a guard with the same rule
// (`descendants.ts`), which reports back through a file (`findings-log.ts`).
//
// Guards nest: a migration may start during a test, and a test may run under `pgtest exec`. Only the innermost acts.
import { Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import type { OtherDatabasesPolicy } from '../../shared/config/options.js'
import { isOurLogin } from '../../shared/server/names.js'
import {
  guardProcess,
  guardThread,
  type Orders,
  type SpawnRequest,
  type ThreadRequest,
  variablesFor,
} from './descendants.js'
import { type Finding, findingOf, refusalOf } from './finding.js'
import { addToLog, FindingsLog } from './findings-log.js'
import { IS_NODE, installHooks, type Observer } from './hooks.js'
import { type Login, readLogin } from './read-login.js'
import { type Attempt, judge, leadsTo, type Rule } from './rule.js'

/** Enough to get from `connect` through a driver, a pool and an ORM to the user's own code. */
const STACK_DEPTH = 60
const OPENING = Symbol.for('pgtest-supervisor.opening')
const RUNNING = Symbol.for('pgtest-supervisor.guards')

interface Running {
  /** From the outermost to the innermost. */
  readonly guards: Guard[]
  removeHooks?: () => void
}

/** It is on an object of Node's own, since each of Jest's test files has its own modules and its own `globalThis`. */
const running: Running = ((Socket as { [RUNNING]?: Running })[RUNNING] ??= { guards: [] })

/** The guard that covers the calling code, if any does. */
export function currentGuard(): Guard | undefined {
  const { guards } = running
  return guards.findLast(({ covers }) => covers?.()) ?? guards.findLast(({ covers }) => !covers)
}

/** The policy of a new guard. One that is given none keeps that of the guard around it. */
export function policyOr(given: OtherDatabasesPolicy | undefined): OtherDatabasesPolicy {
  return given ?? currentGuard()?.rule.policy ?? 'warn'
}

/** For a login that no socket shows, because it travels inside HTTP or a WebSocket. Returns the refusal, if any. */
export function judgeLogin(login: {
  database: string
  user: string
  host: string
  port: number
}): Error | undefined {
  const { database, user, host, port } = login
  if (isOurLogin({ database, user })) return undefined
  return currentGuard()?.judge({ database, hosts: [host], port }, stackOfCaller())
}

export class Guard implements Observer {
  rule: Rule
  /** Whether the calling code is this guard's concern. Without it, the whole thread is. */
  readonly covers?: () => boolean
  /** The `globalThis` of Jest's test file that made it, if one did. */
  readonly sandbox: unknown = Socket instanceof Function ? undefined : globalThis
  readonly #report: (finding: Finding) => void
  /** Under 'warn', each connection is reported once. */
  readonly #reported = new WeakSet<Socket>()
  #log?: FindingsLog
  #inheritedLog?: string

  /** It starts at once. `report` is called for each use of another database, whether that was refused or not. */
  constructor(rule: Rule, report: (finding: Finding) => void, covers?: () => boolean) {
    this.rule = rule
    this.#report = report
    this.covers = covers
    running.guards.push(this)
    running.removeHooks ??= installHooks(currentGuard)
  }

  /** Guards a child process or a thread for as long as it runs. */
  static inherit({ rule, log }: Orders): void {
    const guard = new Guard(rule, finding => {
      if (addToLog(log, finding) || rule.policy !== 'refuse') return
      process.stderr.write(`pgtest: ${refusalOf(finding, rule).message}\n`)
    })
    guard.#inheritedLog = log
  }

  /** Reports what child processes and threads have found since the last call. */
  collect(): void {
    for (const finding of this.#log?.read() ?? []) this.#report(finding)
  }

  readonly stop = (): void => {
    const index = running.guards.indexOf(this)
    if (index < 0) return
    running.guards.splice(index, 1)
    if (running.guards.length === 0) running.removeHooks = void running.removeHooks?.()
    this.collect()
    this.#log?.remove()
    process.off('exit', this.stop)
  }

  /** Bun and Deno have no hook for a new process, so there a Node child is guarded by variables that it inherits. */
  get variables(): Record<string, string> {
    if (IS_NODE || this.rule.policy === 'allow') return {}
    return variablesFor(this.#orders(), process.env.NODE_OPTIONS)
  }

  /** Reports the attempt if the database is another's, and returns the error with which to refuse it, if any. */
  judge(attempt: Attempt, opening?: Error): Error | undefined {
    const { rule } = this
    const other = rule.policy !== 'allow' && judge(rule, attempt)
    if (!other) return undefined
    const finding = findingOf(rule, attempt, other, opening)
    this.#report(finding)
    return rule.policy === 'refuse' ? refusalOf(finding, rule) : undefined
  }

  /** The login is written later, when the stack no longer shows who connected. */
  beforeConnect(socket: Socket): void {
    if (this.rule.policy !== 'allow') Reflect.set(socket, OPENING, stackOfCaller())
  }

  beforeWrite(socket: Socket, chunk: Buffer): Error | undefined {
    const login = readLogin(socket, chunk)
    if (!login) return undefined
    if (this.rule.policy !== 'refuse' && this.#reported.has(socket)) return undefined
    this.#reported.add(socket)
    return this.judge(attemptOf(socket, login), propertyOf(socket, OPENING) as Error | undefined)
  }

  /**
   * No authority can vouch for the gateway, which is a loopback port of our own. So its certificate is not checked, and
   * an application that insists on TLS connects as it is. Every other connection keeps its checks.
   */
  beforeTls(options: ConnectionOptions): void {
    const { socket } = options
    if (!(socket instanceof Socket) || !socket.remoteAddress) return
    const destination = { hosts: [socket.remoteAddress], port: socket.remotePort }
    if (this.rule.gateways?.some(gateway => leadsTo(destination, gateway))) options.rejectUnauthorized = false
  }

  beforeSpawn(request: SpawnRequest): void {
    if (this.rule.policy !== 'allow') guardProcess(request, () => this.#orders())
  }

  beforeThread(request: ThreadRequest): void {
    if (this.rule.policy !== 'allow') guardThread(request, () => this.#orders())
  }

  #orders(): Orders {
    if (this.#inheritedLog) return { rule: this.rule, log: this.#inheritedLog }
    if (!this.#log) process.on('exit', this.stop)
    return { rule: this.rule, log: (this.#log ??= new FindingsLog()).path }
  }
}

// Jest has gone on to another test file. If the last one never ended its lease, its guard can no longer load anything.
for (const guard of running.guards.filter(({ sandbox }) => sandbox && sandbox !== globalThis)) guard.stop()

function attemptOf(socket: Socket, login: Login | 'missed'): Attempt {
  // Only a private field has the name that was dialled.
  const hosts = [socket.remoteAddress, propertyOf(socket, '_host')].filter(host => typeof host === 'string')
  const database = login === 'missed' ? undefined : login.database || login.user
  return { database, hosts, port: socket.remotePort, localPort: socket.localPort }
}

/** A TLS socket may wrap the socket that connected. */
function propertyOf(socket: Socket, name: string | symbol): unknown {
  return Reflect.get(socket, name) ?? Reflect.get(socket, '_parent')?.[name]
}

function stackOfCaller(): Error {
  const { stackTraceLimit } = Error
  // Unlike an assignment, this does not throw where the built-in objects are frozen.
  Reflect.set(Error, 'stackTraceLimit', STACK_DEPTH)
  const error = new Error()
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit)
  return error
}

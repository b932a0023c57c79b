// The methods of Node's own through which the guard sees a thread connect, write, and start threads and processes.
// They are prototypes and bindings, and not the functions that modules export, because a program may have taken its
// own reference to one of those before the guard began.
import { Socket } from 'node:net'
import type { ConnectionOptions } from 'node:tls'
import { ChildProcess, MessagePort } from './builtins.js'
import type { SpawnRequest, ThreadRequest } from './descendants.js'
import { asksForEncryption } from './read-login.js'

/** Each is called just before Node acts. */
export interface Observer {
  beforeConnect(socket: Socket): void
  /** If it returns an error, the chunk is not sent, and the socket fails with that error. */
  beforeWrite(socket: Socket, chunk: Buffer): Error | undefined
  /** It may change the options. */
  beforeTls(options: ConnectionOptions): void
  /** It may change the request. */
  beforeSpawn(request: SpawnRequest): void
  /** It may change the request. */
  beforeThread(request: ThreadRequest): void
}

/** Installs the hooks, and returns a function that removes them. `observer` is asked anew for each call. */
export function installHooks(observer: () => Observer | undefined): () => void {
  const beforeSpawn = (_: unknown, request: SpawnRequest): void => observer()?.beforeSpawn(request)
  let removeTlsHook: (() => void) | undefined
  // Loading node:tls would slow the start of every child, so it waits for a client to ask for TLS.
  const hookTls = (): (() => void) =>
    before(require('node:tls'), 'connect', (_: unknown, options: ConnectionOptions) =>
      observer()?.beforeTls(options),
    )
  const removers = [
    () => removeTlsHook?.(),
    before(Socket.prototype, 'connect', (socket: Socket) => observer()?.beforeConnect(socket)),
    before(Socket.prototype, 'write', (socket: Socket, chunk: unknown) => {
      if (!ArrayBuffer.isView(chunk)) return undefined
      const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength)
      if (asksForEncryption(bytes)) removeTlsHook ??= hookTls()
      const refusal = observer()?.beforeWrite(socket, bytes)
      return refusal && socket.destroy(refusal) ? SKIP : undefined
    }),
    ...(IS_NODE
      ? [
          before(ChildProcess.prototype, 'spawn', beforeSpawn),
          before(synchronousSpawner(), 'spawn', beforeSpawn),
          before(MessagePort.prototype, 'postMessage', (_: unknown, message?: ThreadRequest) => {
            if (message?.type === 'loadScript' && 'doEval' in message) observer()?.beforeThread(message)
          }),
        ]
      : []),
  ]
  return () => {
    for (const remove of removers) remove()
  }
}

/** Bun and Deno start threads and processes in other ways. */
export const IS_NODE: boolean = !process.versions.bun && !process.versions.deno

/** A hook returns this to keep the method from being called. */
const SKIP = Symbol('skip')

function before(owner: object, name: string, hook: (self: never, first: never) => unknown): () => void {
  const methods = owner as Record<string, ((...args: unknown[]) => unknown) | undefined>
  const original = methods[name]
  if (!original) return () => {}
  let isActive = true
  function hooked(this: unknown, ...args: unknown[]): unknown {
    return isActive && hook(this as never, args[0] as never) === SKIP ? false : original?.apply(this, args)
  }
  methods[name] = hooked
  return () => {
    isActive = false
    // Another library may have wrapped ours, and would lose its own hook.
    if (methods[name] === hooked) methods[name] = original
  }
}

/** What `spawnSync`, `execSync` and `execFileSync` all call. */
function synchronousSpawner(): object {
  const { noDeprecation } = process
  try {
    // Under --pending-deprecation, Node would warn the user about this call.
    if (!noDeprecation) process.noDeprecation = true
    return Reflect.get(process, 'binding')('spawn_sync')
  } catch {
    // Node's permission model forbids the call.
    return {}
  } finally {
    if (!noDeprecation) process.noDeprecation = noDeprecation
  }
}

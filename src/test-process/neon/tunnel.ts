// Stands where Neon's driver expects a WebSocket, whose messages are the bytes of PostgreSQL's own protocol. Only the
// first message, the login, names the database. So a tunnel reports that it is open at once, and chooses where it leads
// when that message comes: to a TCP connection for a leased database, or else to a real WebSocket, if the guard allows.
import { connect } from 'node:net'
import { isOurLogin } from '../../shared/server/names.js'
import { nextTick } from '../../shared/support/time.js'
import { judgeLogin } from '../guard/guard.js'
import { loginIn } from '../guard/read-login.js'

type Listener = (event?: unknown) => void

/** What the driver uses of a WebSocket. */
interface WebSocketLike {
  binaryType?: string
  addEventListener(type: string, listener: Listener): void
  send(data: Uint8Array): void
  close(): void
}

export type WebSocketClass = new (url: string) => WebSocketLike
type FarEnd = Pick<WebSocketLike, 'send' | 'close'>

export interface Destination {
  /** The database server, as the connection string names it. */
  readonly host: string
  readonly port: number
  /** The proxy that the driver would have dialled, and the application's own class for that, if it has set one. */
  readonly url: string
  readonly WebSocket?: WebSocketClass
}

export class Tunnel implements WebSocketLike {
  readonly #destination: Destination
  readonly #listeners: [type: string, listener: Listener][] = []
  #farEnd?: FarEnd
  #isClosed = false

  constructor(destination: Destination) {
    this.#destination = destination
    nextTick(() => this.#emit('open'))
  }

  addEventListener(type: string, listener: Listener): void {
    this.#listeners.push([type, listener])
  }

  send(data: Uint8Array): void {
    // After a failed login, the driver's `end()` still says goodbye, and waits for a close that it has had already.
    if (this.#isClosed) {
      nextTick(() => this.#tell('close'))
      return
    }
    try {
      this.#farEnd ??= this.#open(data)
      this.#farEnd.send(data)
    } catch (error) {
      nextTick(() => this.#emit('error', error))
    }
  }

  close(): void {
    if (this.#farEnd) this.#farEnd.close()
    else nextTick(() => this.#emit('close'))
  }

  #open(firstMessage: Uint8Array): FarEnd {
    const { host, port } = this.#destination
    // If the driver starts with TLS of its own, the login cannot be read, and so cannot be taken for a lease's.
    const login = loginIn(Buffer.from(firstMessage)) ?? { user: '', database: '(unknown)' }
    if (isOurLogin(login)) return this.#openTcp()
    const { user = '', database = user } = login
    const refusal = judgeLogin({ database, user, host, port })
    if (refusal) throw refusal
    return this.#openWebSocket()
  }

  #openTcp(): FarEnd {
    const { host, port } = this.#destination
    const socket = connect({ host: host.replace(/^\[(.*)\]$/, '$1'), port, noDelay: true })
      .on('data', data => this.#emit('message', { data }))
      .on('error', error => this.#emit('error', error))
      .on('close', () => this.#emit('close'))
    // As with a WebSocket, what is sent after the close is dropped.
    return { send: data => socket.writable && socket.write(data), close: () => socket.destroySoon() }
  }

  #openWebSocket(): FarEnd {
    const { url, WebSocket = Reflect.get(globalThis, 'WebSocket') as WebSocketClass | undefined } =
      this.#destination
    if (!WebSocket)
      throw new Error(`There is no WebSocket to reach ${url} with. Set neonConfig.webSocketConstructor.`)
    const socket = new WebSocket(url)
    socket.binaryType = 'arraybuffer'
    for (const type of ['message', 'error', 'close'])
      socket.addEventListener(type, event => this.#emit(type, event))
    let unsent: Uint8Array[] | undefined = []
    socket.addEventListener('open', () => {
      for (const data of unsent ?? []) socket.send(data)
      unsent = undefined
    })
    return { send: data => (unsent ? unsent.push(data) : socket.send(data)), close: () => socket.close() }
  }

  /** The driver takes an error for a close too, so nothing follows either. */
  #emit(type: string, event?: unknown): void {
    if (this.#isClosed) return
    this.#isClosed = type === 'error' || type === 'close'
    this.#tell(type, event)
  }

  #tell(type: string, event?: unknown): void {
    for (const [wanted, listener] of this.#listeners) if (wanted === type) listener(event)
  }
}

// Neon's driver does not speak to PostgreSQL, but to Neon's proxy: `neon()` by HTTP, and `Pool` and `Client` by a
// WebSocket. For a leased database, this folder does the proxy's work inside the test process, so no port is opened.
// The driver has a setting for each transport, but applications assign those settings themselves, and do so after the
// set-up file has run. So ours wrap whatever the application has chosen, which still serves for any other database.
import { PgtestError } from '../../errors.js'
import { type Fetch, fetchThroughUs } from './fetch.js'
import { Tunnel, type WebSocketClass } from './tunnel.js'

/** The driver's `neonConfig` is a class. Its static members are the settings, and each connection is an instance. */
interface NeonConfig {
  fetchFunction?: Fetch
  readonly prototype: NeonSocket
}

/** An instance has settings of its own, which start as the class's. */
interface NeonSocket {
  webSocketConstructor?: WebSocketClass
  pipelineConnect: 'password' | false
  coalesceWrites: boolean
  connect(port: number | string, host: string, ...rest: unknown[]): unknown
}

const REDIRECTED = Symbol.for('pgtest-supervisor.neon')

/**
 * Lets `neon()`, `Pool` and `Client` of `@neondatabase/serverless` reach a leased database by its ordinary URL.
 *
 * @example
 * import { neonConfig } from '@neondatabase/serverless'
 * await redirectNeon(neonConfig)
 */
export async function redirectNeon(neonConfig: { fetchFunction?: unknown }): Promise<void> {
  const config = neonConfig as NeonConfig
  const setting = config && Object.getOwnPropertyDescriptor(config, 'fetchFunction')
  if (!setting?.get || typeof config.prototype?.connect !== 'function') {
    throw new PgtestError(
      'INVALID_CONFIG',
      "redirectNeon() takes the neonConfig of Neon's driver: import { neonConfig } from '@neondatabase/serverless'.",
    )
  }
  if (REDIRECTED in config) return
  Object.defineProperties(config, {
    [REDIRECTED]: { value: true },
    fetchFunction: { ...setting, get: () => fetchThroughUs(setting.get?.call(config)) },
  })
  redirectWebSockets(config.prototype)
}

function redirectWebSockets(prototype: NeonSocket): void {
  const { connect } = prototype
  prototype.connect = function (port, host, ...rest) {
    const theirs = this.webSocketConstructor
    this.webSocketConstructor = class extends Tunnel {
      constructor(url: string) {
        super({ host, port: Number(port), url, WebSocket: theirs })
      }
    }
    // Neon always asks for a password in clear text, so the driver sends one unasked. Another server may want SCRAM.
    this.pipelineConnect = false
    // The driver would put each write off by a timer. A test may have faked that, and a reset would not wait for it.
    this.coalesceWrites = false
    return connect.call(this, port, host, ...rest)
  }
}

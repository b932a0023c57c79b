import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { messageOf, PgtestError } from '../errors.js'
import { Server } from '../shared/server/server.js'
import { withLocation } from '../test-process/supervisor/with-location.js'
import { createApi } from './serve/api.js'
import { Registry } from './serve/registry.js'
import { readServeSettings } from './serve/serve-settings.js'
import { print, untilInterrupted, type Verb } from './verb.js'

export const serve: Verb = {
  usage: 'serve',
  summary: "Serves the pool over IntegreSQL's HTTP protocol, configured by the INTEGRESQL_* variables.",
  async run(): Promise<number> {
    const settings = readServeSettings()
    await withLocation(settings.core, location =>
      Server.with(location, async server => server.requireCreateDatabase()),
    )

    const registry = new Registry(settings)
    const api = createApi(registry, settings).listen(settings.port, settings.address)
    await once(api, 'listening').catch(error => {
      const where = `${settings.address}:${settings.port}`
      const message = `Cannot listen on ${where} (${messageOf(error)}). Set INTEGRESQL_PORT or INTEGRESQL_ADDRESS.`
      throw new PgtestError('INVALID_CONFIG', message, error)
    })
    const interrupted = untilInterrupted()
    const { address, family, port } = api.address() as AddressInfo
    print(`pgtest is serving at http://${family === 'IPv6' ? `[${address}]` : address}:${port}`)

    await interrupted
    api.close()
    await registry.discardAll()
    api.closeAllConnections()
    return 0
  },
}

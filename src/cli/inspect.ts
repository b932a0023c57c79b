import { urlOf, urlWithoutPassword, withSetting } from '../shared/config/address.js'
import { psqlCommand } from '../shared/config/invocation.js'
import { listKept } from '../shared/evidence/kept.js'
import { Server } from '../shared/server/server.js'
import { withLocation } from '../test-process/supervisor/with-location.js'
import { print, settingsOfTests, untilInterrupted, type Verb } from './verb.js'

export const inspect: Verb = {
  usage: 'inspect',
  summary:
    'Prints how to connect to each kept or leased database, and holds the embedded server up until Ctrl-C.',
  run() {
    const settings = settingsOfTests()
    return withLocation(settings, async location => {
      const kept = await Server.with(location, listKept)
      if (kept.length === 0) print('Nothing is kept. Set keepFailed, or call db.keep().')
      if (kept.length === 0 && location.bootId) {
        print(`This is the embedded server of ${settings.project}. In a workspace, each package has its own.`)
      }
      const interrupted = kept.length > 0 && location.bootId ? untilInterrupted() : undefined
      for (const { name, type, kind, test } of kept) {
        const { address } = location
        const target =
          type === 'database' ? { ...address, database: name } : withSetting(address, 'search_path', name)
        print(`${test || name}${kind === 'leased' ? ' (not kept: a test holds it now)' : ''}`)
        print(`  ${psqlCommand(location.bootId ? urlOf(target) : urlWithoutPassword(target))}`)
      }
      if (interrupted) print('The server stays up until you press Ctrl-C.')
      await interrupted
      return 0
    })
  },
}

import { AsyncLocalStorage } from 'node:async_hooks'
import { describeOriginal } from '../../config/redirect.js'
import { isOurLogin, MAINTENANCE_DATABASES } from '../../server/names.js'
import { say } from '../../support/say.js'
import { type Sighting, watchSockets } from '../../support/watch-sockets.js'

/**
 * Runs `migrate`, and warns if it uses a database that is not ours. A migration that imports the application's
 * own client does that, whichever library runs it. What the rest of the process does meanwhile is ignored.
 */
export async function warnOfStrayClients(migrate: () => Promise<void>): Promise<void> {
  const migrating = new AsyncLocalStorage<true>()
  const original = describeOriginal()
  const strays = new Set<string>()
  const stopWatching = watchSockets(sighting => {
    const stray = migrating.getStore() && describeStray(sighting, original)
    if (stray) strays.add(stray)
  })
  try {
    await migrating.run(true, migrate)
  } finally {
    stopWatching()
    migrating.disable()
    for (const stray of strays) {
      say(
        `WARNING: a migration used ${stray}. What it wrote there stays there, and the tests will not find it. ` +
          "Give it the migrator's connection in place of the application's own client, and then run: " +
          'npx pgtest-supervisor clean --templates',
      )
    }
  }
}

function describeStray({ socket, login }: Sighting, original: string | undefined): string | undefined {
  const onOriginalPort = original?.endsWith(`:${socket.remotePort}`)
  if (!login) return onOriginalPort ? `a connection that was already open, perhaps to ${original}` : undefined
  if (isOurLogin(login)) return undefined
  const name = login.database ?? login.user ?? ''
  if (onOriginalPort && original?.startsWith(`"${name}" on `)) return `your own database, ${original}`
  return MAINTENANCE_DATABASES.includes(name) ? undefined : `another database, "${name}"`
}

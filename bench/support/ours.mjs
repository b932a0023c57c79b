// Contenders that use this package. `options.library` can be a released version instead.
import { setImmediate } from 'node:timers/promises'
import * as current from '../../dist/index.js'
import { clientAt } from '../../test/support/sql.mjs'

/** Keeps the embedded server up. `config` reaches it directly, so that no baseline goes through the gateway. */
export async function holdEmbeddedServer() {
  const holder = new current.Supervisor({ gateway: false })
  return {
    config: { ...(await holder.acquire()).config, database: 'postgres' },
    release: () => holder.close(),
  }
}

/** Resolves when every lease has been followed by its reset or its replacement. */
async function settled(supervisor) {
  for (;;) {
    const { waiting, resets, replacements } = supervisor.stats()
    const done = [...Object.values(resets), ...Object.values(replacements)].reduce(
      (sum, { count }) => sum + count,
      0,
    )
    if (done >= waiting.count) return
    await setImmediate()
  }
}

export function throughPool(name, { migrator, test }, { library = current, concurrency, ...options } = {}) {
  const supervisor = new library.Supervisor({ migrator, ...options })
  return {
    name,
    concurrency,
    cycle: () => supervisor.withDatabase(test),
    // One more lease waits for a replacement that is still being cloned.
    settle: () => supervisor.withDatabase(() => {}).then(() => settled(supervisor)),
    close: () => supervisor.close(),
  }
}

export function throughOwnClient(name, { migrator, test }, options) {
  const connectAndTest = async db => {
    const client = await clientAt(db.url)
    await test(client)
    await client.end()
  }
  return throughPool(name, { migrator, test: connectAndTest }, options)
}

/** `share` runs once, before a checkpoint. */
export async function withGlobalClient(
  name,
  { migrator, test, share, pauseMs },
  { library = current, ...options } = {},
) {
  const supervisor = new library.Supervisor({ migrator, ...options })
  const db = await supervisor.acquire()
  const client = await clientAt(db.url)
  if (share) await share(client).then(() => db.checkpoint())
  return {
    name,
    cycle: () => test(client).then(() => db.reset()),
    pauseMs,
    close: () => client.end().then(() => supervisor.close()),
  }
}

/** What `retain: 'beforeAll'` does for a block that has no hooks, apart from its tests. */
export async function emptyBlock(name, { migrator }, { library = current } = {}) {
  const supervisor = new library.Supervisor({ migrator })
  const db = await supervisor.acquire()
  const cycle = async () => {
    await (await db.checkpoint()).release()
    // That version's entry points reset again after a release.
    if (library !== current) await db.reset()
  }
  return { name, cycle, close: () => supervisor.close() }
}

import { setImmediate } from 'node:timers/promises'
import { Supervisor } from '../../dist/index.js'
import { clientAt } from '../../test/support/sql.mjs'

/** Resolves when every lease has been followed by its reset or its replacement. */
export async function settled(supervisor) {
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

export function throughPool(name, { migrator, test }, { concurrency, ...options } = {}) {
  const supervisor = new Supervisor({ migrator, ...options })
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

export async function withGlobalClient(name, { migrator, test }) {
  const supervisor = new Supervisor({ migrator })
  const db = await supervisor.acquire()
  const client = await clientAt(db.url)
  return {
    name,
    cycle: () => test(client).then(() => db.reset()),
    close: () => client.end().then(() => supervisor.close()),
  }
}

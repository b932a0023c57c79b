import { availableParallelism } from 'node:os'
import type { Settings } from '../config/settings.js'
import { sourceOf } from '../migrators/clone-of.js'
import { hashesOf, migrate } from '../migrators/run-migrators.js'
import { readInventory } from '../reset/inventory.js'
import type { Operation } from '../reset/operation.js'
import { ensureLogin } from '../server/role.js'
import type { Server } from '../server/server.js'
import { digest, randomId } from '../support/ids.js'
import { say } from '../support/say.js'
import { now } from '../support/time.js'
import { Template } from '../template/template.js'
import { DatabasePool } from './database-pool.js'
import type { Run } from './run.js'
import type { Recorder } from './stats.js'
import { Stock } from './stock.js'

/** Eight processes, each with three connections for every database that it holds. */
const CONNECTIONS_PER_DATABASE = 24

export interface Opened {
  readonly pool: DatabasePool
  /** Whether another Supervisor could ever use its databases. */
  readonly shareable: boolean
}

/** Gets the template ready, and makes an empty pool of its clones. */
export async function openPool(
  run: Run,
  settings: Settings,
  operation: Operation,
  stats: Recorder,
): Promise<Opened> {
  const { server } = run
  server.requireCreateDatabase()
  const login = await ensureLogin(server, settings.role)
  const started = now()
  const template = await Template.obtain(server, {
    hashes: await hashesOf(settings.migrators),
    source: sourceOf(settings.migrators),
    locale: settings.locale,
    maxAgeMs: settings.templateMaxAgeMs,
    runStartedAt: Math.round(performance.timeOrigin),
    migrate: destination => migrate(settings.migrators, destination),
    say,
    login,
    describe: readInventory,
  })
  if (template.built) stats.builtTemplate(now() - started)
  if (settings.migrators.length > 0) operation.check?.(template.contents)

  // PGTEST_VERIFY compares each database with itself as a new clone, so it takes over none.
  const kin = settings.verify ? undefined : operation.family
  // The embedded server can span two runs of a runner, if one follows closely.
  const launcher = operation.remembers && run.kind === 'embedded' && runnerPid()
  const family = kin ? digest([template.name, kin, launcher]) : randomId()
  const breed = {
    server,
    login,
    template: template.contents,
    operation,
    run: run.id,
    family,
    verify: settings.verify,
  }
  const limits = { max: settings.max ?? defaultMax(server), acquireTimeoutMs: settings.acquireTimeoutMs }
  const pool = new DatabasePool(breed, new Stock(breed, template, stats), stats, limits)
  return { pool, shareable: kin !== undefined && run.kind !== 'alone' }
}

/** tap and node:test mark their children; Jest, Vitest, Mocha and Playwright fork theirs with a channel. */
function runnerPid(): number {
  const { TAP_CHILD_ID, NODE_TEST_CONTEXT } = process.env
  return TAP_CHILD_ID || NODE_TEST_CONTEXT || process.connected ? process.ppid : process.pid
}

export function defaultMax({ traits }: Server): number {
  const byCores = Math.max(4, 2 * availableParallelism())
  return Math.max(2, Math.min(byCores, Math.floor(traits.connections / CONNECTIONS_PER_DATABASE)))
}

// biome-ignore-all lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from its first parameter

import { codeOf } from '../../../errors.js'
import { redirection } from '../../../shared/config/redirect.js'
import { nextTick } from '../../../shared/support/time.js'
import type { GlobalLease } from '../global-lease.js'
import { hasFailed, type TestInfo, UNTIMED, type Use } from '../playwright-fixtures.js'
import { onDeclaration } from '../playwright-suites.js'
import { checkServerOptions, type ServerOptions, type ServerPlan } from './server-options.js'
import { WebServer } from './web-server.js'
import { startLoginsWithWorker } from './worker-logins.js'

const ATTACHMENT = 'server output'

/** The fixtures that the `server` option adds. `leaseNow` gives the worker's lease, once the fixture `db` is set up. */
export function serverFixtures(options: ServerOptions, leaseNow: () => GlobalLease): object {
  checkServerOptions(options)
  onDeclaration((_, { fixtures }) => startLoginsWithWorker(fixtures.map(extension => extension.fixtures)))
  const original = { ...process.env }
  let server: WebServer
  let saving: Promise<unknown> | undefined

  // The server depends on `db`, so it is stopped before the lease ends.
  const run = async ({ db }: Pick<GlobalLease, 'db'>, use: Use<void>): Promise<void> => {
    server = await WebServer.start(options, {
      environmentWith: variables => environment(variables, leaseNow().names, original),
      password: db.env.PGPASSWORD ?? '',
    })
    // Playwright fails the running test for an uncaught error, without waiting for it, and then replaces the worker.
    server.onExit(error =>
      nextTick(() => {
        throw error
      }),
    )
    await use()
    await server.stop()
  }

  // This runs around each test and each hook, and so first when all the automatic worker fixtures have been set up.
  const around = async ({}: object, use: Use<void>, info: TestInfo): Promise<void> => {
    await (saving ??= keepRowsSoFar(leaseNow()))
    await use()
    if (hasFailed(info) && !info.attachments.some(({ name }) => name === ATTACHMENT)) {
      await info.attach(ATTACHMENT, { body: server.output, contentType: 'text/plain' })
    }
  }

  return {
    _pgtestServer: [run, { scope: 'worker', auto: true, title: 'server', ...UNTIMED }],
    _pgtestAround: [around, { auto: 'all-hooks-included', box: true, ...UNTIMED }],
    serverUrl: [
      ({ _pgtestServer }: { _pgtestServer: unknown }, use: Use<string>) => use(server.url),
      { scope: 'worker' },
    ],
    baseURL: ({ serverUrl }: { serverUrl: string }, use: Use<string>) => use(serverUrl),
  }
}

/** What the server wrote as it started, and what the worker's logins wrote, lasts as long as the worker. */
async function keepRowsSoFar({ db, schedule }: GlobalLease): Promise<void> {
  // Under this setting the schedule takes the same checkpoint.
  if (schedule.retain === 'beforeAll') return
  await db.checkpoint().catch(error => {
    // Some reset operations have no checkpoints.
    if (codeOf(error) !== 'INVALID_CONFIG') throw error
  })
}

/**
 * The worker's variables, which name its database, and those of `server.env`. A fixtures file is loaded before there is
 * a lease, so what it has copied from `process.env` names the developer's database, and is redirected here.
 */
function environment(
  given: ServerPlan['env'],
  leaseNames: readonly string[],
  original: NodeJS.ProcessEnv,
): NodeJS.ProcessEnv {
  const ofLease = Object.fromEntries(leaseNames.map(name => [name, process.env[name] ?? '']))
  const { set, remove } = redirection(ofLease, { ...original, ...given })
  const redirected = Object.entries(given).map(([name, value]) => [
    name,
    remove.includes(name) ? undefined : value && (set[name] ?? value),
  ])
  return { ...process.env, ...Object.fromEntries(redirected), ...ofLease }
}

// How long a run waits for its first query, against version 0.3: npm run bench:start
// Each figure is from before the package's import until the answer, in a new process, with a template of 200 tables built.
// With --quick, it leaves out watch mode, for which it must be idle for over a minute.
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { project, ROOT, startNode, stopKeepersIn } from '../test/support/processes.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { releasedEntry } from './support/released.mjs'
import { tableDefinitions } from './support/workloads.mjs'

const ROUNDS = 7
/** A run is over after a minute without a test, and the usual wait for another is 4 s. Later, nothing else happens. */
const IDLE_MS = 67_000
/** After a stop, the server's files are written to disk. */
const SYNC_MS = 500
const VERSIONS = { 0.3: releasedEntry(0.3), today: join(ROOT, 'dist/index.js') }

const firstQuery = entry => `
  const started = performance.now()
  const { Supervisor } = require(${JSON.stringify(entry)})
  const migrate = target => target.query(${JSON.stringify(tableDefinitions(200).join(';'))})
  new Supervisor({ migrator: { hash: () => 'start', migrate } }).withDatabase(async db => {
    await db.query('TABLE t1')
    console.log(performance.now() - started)
  })`

const teardowns = []
const newProject = entry => project({ teardown: fn => teardowns.push(fn) }, { 'run.cjs': firstQuery(entry) })
const median = times => times.toSorted((a, b) => a - b)[times.length >> 1]

async function timeRun(here, env) {
  const { status, stdout, stderr } = await startNode(['run.cjs'], { ...here, env: { ...here.env, ...env } })
  if (status !== 0) throw new Error(stderr)
  return Number(stdout)
}

/** With this variable, a process counts as a child of a runner, which is this process. */
const timeWatchedRun = here => timeRun(here, { NODE_TEST_CONTEXT: 'child' })

try {
  const withWatcher = !process.argv.includes('--quick')
  const subjects = Object.entries(VERSIONS).map(([name, entry]) => ({
    name,
    here: newProject(entry),
    watched: withWatcher && newProject(entry),
    times: { cold: [], warm: [], watch: [] },
  }))
  for (const { watched } of subjects) if (watched) await timeWatchedRun(watched)
  const idle = withWatcher && sleep(IDLE_MS)

  for (const { here } of subjects) await timeRun(here)
  for (let round = 0; round < ROUNDS; round++) {
    for (const { here, times } of subjects) {
      await stopKeepersIn(here.cwd)
      await sleep(SYNC_MS)
      times.cold.push(await timeRun(here))
      times.warm.push(await timeRun(here))
    }
  }
  await idle
  for (const { watched, times } of subjects) if (watched) times.watch.push(await timeWatchedRun(watched))

  const ROWS = {
    cold: `the server has stopped (median of ${ROUNDS})`,
    warm: `the server is up (median of ${ROUNDS})`,
    ...(withWatcher && { watch: `in watch mode, after ${IDLE_MS / 1000} idle seconds (one run)` }),
  }
  const rows = Object.entries(ROWS).map(([key, label]) => {
    const [before, now] = subjects.map(({ times }) => median(times[key]))
    return [label, rounded(before), rounded(now), `${(before / now).toFixed(2)}×`]
  })
  console.log(
    markdownTable([['First query, in ms', ...subjects.map(({ name }) => name), 'Quicker by'], ...rows]),
  )
} finally {
  for (const teardown of teardowns) await teardown()
}

// How far a plain test is from this design's limit, the bare undo: `node bench/limit.mjs [rounds]`.
// The contenders take many short turns, so that a noisy moment is shared among them. It takes about a minute.
import { pathToFileURL } from 'node:url'
import { Baselines } from './support/baselines.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { holdEmbeddedServer, throughPool, withGlobalClient } from './support/ours.mjs'
import { releasedEntry } from './support/released.mjs'
import { generated } from './support/workloads.mjs'

const ROUNDS = Number(process.argv[2] ?? 15)
const TURN_MS = 400
/** Long enough for V8 to have compiled the code, and for each table to have been used. */
const WARM_UP_MS = 4000

/** Returns the milliseconds that a test takes, with the work that it leaves to the background. */
async function takeTurn({ cycle, settle }, ms) {
  const started = performance.now()
  let tests = 0
  for (; performance.now() - started < ms; tests++) await cycle()
  await settle?.()
  return (performance.now() - started) / tests
}

const median = numbers => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]

const { default: library } = await import(pathToFileURL(releasedEntry(0.3)))
const server = await holdEmbeddedServer()
const baselines = await Baselines.open(server.config, generated(200))
const contenders = [
  await baselines.bareUndo(),
  await withGlobalClient('a global client', generated(200)),
  await withGlobalClient('a global client, in version 0.3', generated(200), { library }),
  throughPool('acquire and db.pool', generated(200)),
  throughPool('acquire and db.pool, in version 0.3', generated(200), { library }),
]
for (const contender of contenders) await takeTurn(contender, WARM_UP_MS)
const rounds = []
while (rounds.length < ROUNDS) {
  const times = []
  for (const contender of contenders) times.push(await takeTurn(contender, TURN_MS))
  rounds.push(times)
}
const rows = contenders.map(({ name }, index) => [
  name,
  rounded(median(rounds.map(times => times[index]))),
  rounded(median(rounds.map(times => times[index] / times[0]))),
])
console.log(markdownTable([['Three inserts and a count', 'Milliseconds', 'Bare undos'], ...rows]))
for (const contender of contenders) await contender.close()
await baselines.close()
await server.release()

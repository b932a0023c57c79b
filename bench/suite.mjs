// npm run bench:suite: 40 files of 10 tests, two processes at a time, and what each file pays.
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Supervisor } from '../dist/index.js'
import { Baselines } from './support/baselines.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { generated, realSchema } from './support/workloads.mjs'

const FILES = 40
const path = relative => fileURLToPath(new URL(relative, import.meta.url))
const renalware = realSchema('renalware')
const median = numbers => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]

const holder = new Supervisor()
const config = { ...(await holder.acquire()).config, database: 'postgres' }
const building = performance.now()
const baselines = await Baselines.open(config, { migrator: renalware ?? generated(300).migrator })
const buildSeconds = (performance.now() - building) / 1000
// A hash of its own makes the first run build its template.
const env = {
  ...process.env,
  BENCH_RUN: String(Date.now()),
  BENCH_CONFIG: JSON.stringify({ ...config, template: baselines.template }),
}
const node = async (...args) =>
  JSON.parse((await promisify(execFile)(process.execPath, args, { env, cwd: path('..') })).stdout)

async function runSuite(way) {
  const reports = []
  const started = performance.now()
  const lane = async () => {
    for (let done = 0; done < FILES / 2; done++) {
      reports.push(
        await node(
          path('support/suite-file.cjs'),
          way,
          renalware ? path('../../shared/schemas/renalware') : '',
        ),
      )
    }
  }
  await Promise.all([lane(), lane()])
  const total = key => reports.reduce((sum, report) => sum + (report[key]?.count ?? 0), 0)
  const seconds = (performance.now() - started) / 1000
  return {
    seconds,
    firstMs: median(reports.map(({ firstMs }) => firstMs)),
    built: total('templatesBuilt'),
    created: total('databasesCreated'),
  }
}

const floor = await runSuite('nothing')
const first = await runSuite('ours')
const ours = await runSuite('ours')
const cloning = await runSuite('cloning')
await baselines.close()

const imports = { pg: [], './dist/index.js': [] }
for (let round = 0; round < 21; round++) {
  for (const [name, times] of Object.entries(imports)) {
    times.push(
      await node('-p', `const started = performance.now(); require('${name}'); performance.now() - started`),
    )
  }
}
const [pgMs, ourMs] = Object.values(imports).map(median)
await holder.close()

const above = ({ seconds }) => seconds - floor.seconds
console.log(
  `${renalware ? 'renalware' : '300 generated tables'}; the floor, with no database work, is ${rounded(floor.seconds)} s\n`,
)
const wallTime = (what, mine, theirs) => [
  what,
  `${rounded(mine.seconds)} s`,
  `${rounded(theirs.seconds)} s, a clone for each test`,
  `${rounded(above(theirs) / above(mine))}× less above the floor`,
]
console.log(
  markdownTable([
    ['', 'pgtest-supervisor', 'Compared with', 'Ratio'],
    wallTime('A first run, migrating once', first, { seconds: cloning.seconds + buildSeconds }),
    wallTime('A later run', ours, cloning),
    [
      "A file's first acquire",
      `${rounded(ours.firstMs)} ms`,
      `${rounded(cloning.firstMs)} ms, one clone and connect`,
      `${rounded(ours.firstMs / cloning.firstMs)}×`,
    ],
    ['Import', `${rounded(ourMs)} ms`, `${rounded(pgMs)} ms, \`pg\` alone`, `${rounded(ourMs / pgMs)}×`],
    [
      'Templates built, databases created',
      `${first.built + ours.built}, ${first.created + ours.created}`,
      '',
      '',
    ],
  ]),
)

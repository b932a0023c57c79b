// npm run bench:suite [-- ROUNDS]: 40 files of 10 tests, two processes at a time, beside version 0.2 and the baselines.
import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { Baselines } from './support/baselines.mjs'
import { saveChart } from './support/chart.mjs'
import { markdownTable, rounded } from './support/measure.mjs'
import { holdEmbeddedServer } from './support/ours.mjs'
import { releasedEntry } from './support/released.mjs'
import { generated } from './support/workloads.mjs'

const FILES = 40
const ROUNDS = Number(process.argv[2] ?? 3)
const path = relative => fileURLToPath(new URL(relative, import.meta.url))
const median = numbers => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]
const [ours, released] = [path('../dist/index.js'), releasedEntry('0.2')]

const { config, release } = await holdEmbeddedServer()
const baselines = await Baselines.open(config, generated(200))
const database = await baselines.clone()
const env = {
  ...process.env,
  BENCH_DATABASE: database,
  BENCH_CONFIG: JSON.stringify({ ...config, template: baselines.template }),
}
const runFile = args =>
  promisify(execFile)(process.execPath, [path('support/suite-file.cjs'), ...args], { env, cwd: path('..') })

async function secondsFor(files, args) {
  const started = performance.now()
  const lane = async () => {
    for (let done = 0; done < files / 2; done++) await runFile(args)
  }
  await Promise.all([lane(), lane()])
  return (performance.now() - started) / 1000
}

/** The ways take turns, so that a noisy moment is shared among them. Returns the median of each. */
async function medians(ways, rounds, measure) {
  const samples = Object.entries(ways).map(([name, args]) => ({ name, args, values: [] }))
  for (let round = 0; round < rounds; round++) {
    for (const { args, values } of samples) values.push(await measure(args))
  }
  return Object.fromEntries(samples.map(({ name, values }) => [name, median(values)]))
}

const WAYS = {
  'a global client': ['global', ours],
  'db.pool': ['pool', ours],
  'a global client, version 0.2': ['global', released],
  'db.pool, version 0.2': ['pool', released],
  'a clone for each test': ['cloning'],
  'connect, and roll back each test': ['rollback'],
  floor: ['floor'],
}
// Two files come first, untimed, so that the template is built and the pool has its databases.
const { floor, ...seconds } = await medians(WAYS, ROUNDS, args =>
  secondsFor(2, args).then(() => secondsFor(FILES, args)),
)
const first = await medians(
  { ours: ['firstAcquire', ours], released: ['firstAcquire', released], direct: ['firstConnection'] },
  21,
  async args => Number((await runFile(args)).stdout),
)
await baselines.drop(database)
await baselines.close()
await release()

const above = name => seconds[name] - floor
const ratios = name =>
  [
    `${rounded(above(`${name}, version 0.2`) / above(name))}× less than 0.2`,
    `${rounded(above('a clone for each test') / above(name))}× less than cloning`,
    `${rounded(above(name) / above('connect, and roll back each test'))}× rollback`,
  ].join('; ')
const results = Object.keys(seconds).map(name => ({ name, mean: above(name), ours: WAYS[name][1] === ours }))
console.log(`The floor, ${FILES} processes that only import pg, is ${rounded(floor)} s.\n`)
console.log(
  markdownTable([
    ['Method', 'Seconds', 'Above the floor', 'Ratios above the floor'],
    ...results.map(({ name, mean, ours }) => [
      ours ? `**${name}**` : name,
      rounded(seconds[name]),
      rounded(mean),
      ours ? ratios(name) : '',
    ]),
  ]),
)
console.log(
  `\nImporting the package and a first acquire: ${rounded(first.ours)} ms (version 0.2: ` +
    `${rounded(first.released)} ms). One direct connection: ${rounded(first.direct)} ms.`,
)
if (!process.argv[2])
  saveChart(
    'Seconds that the database adds to 40 files of 10 tests (logarithmic; less is better)',
    's',
    results.filter(({ name }) => WAYS[name][1] !== released),
  )

// npm run bench [-- WORD...]: the time for acquire + test + release, beside other ways to isolate a test.
// Words choose the scenarios whose names contain them.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { dropAllTables, rollback, truncateAllTables } from '../dist/index.js'
import { PASSWORD, startPrivateServer } from '../test/support/private-server.mjs'
import { binDirOf } from '../test/support/versions.mjs'
import { Baselines } from './support/baselines.mjs'
import { markdownTable, measure, rounded } from './support/measure.mjs'
import {
  emptyBlock,
  holdEmbeddedServer,
  throughOwnClient,
  throughPool,
  withGlobalClient,
} from './support/ours.mjs'
import { releasedEntry } from './support/released.mjs'
import {
  fourReads,
  GAPS,
  generated,
  ownTables,
  pagilaAdding,
  pagilaUpdating,
  realSchema,
  star,
  withDdl,
  withGappyTable,
  withNewObjects,
  withOtherIndexes,
  withSharedRows,
  withTruncate,
} from './support/workloads.mjs'

const PEERS = fileURLToPath(new URL('peers', import.meta.url))
const RELAXED = { synchronous_commit: 'off', full_page_writes: 'off' }
const standard = generated(200)
const pagila = realSchema('pagila')

const [first, released] = ['0.1', '0.2'].map(version => ({
  library: createRequire(import.meta.url)(releasedEntry(version)),
}))
const { config: embedded, release } = await holdEmbeddedServer()

const fastest = results => results.reduce((best, one) => (one.mean < best.mean ? one : best))
const named = (results, pattern) => results.filter(({ name }) => pattern.test(name))
const faster = (ours, other, what) =>
  ours.mean < other.mean
    ? `${rounded(other.mean / ours.mean)}× faster than ${what}`
    : `${rounded(ours.mean / other.mean)}× slower than ${what}`
const times = (ours, other, what) => `${rounded(ours.mean / other.mean)}× ${what}`
const toBothCloners = ratio => (ours, others) => {
  const [[plain], [pooled]] = [named(others, /FILE_COPY/), named(others, /pool of clones/)]
  return `${ratio(ours, plain, 'clone and drop')}, ${ratio(ours, pooled, 'a pool of clones')}`
}
const fasterThanCloning = toBothCloners(faster)
const timesCloning = toBothCloners(times)
const cloning = async baselines => [baselines.cloneAndDrop('FILE_COPY'), await baselines.poolOfClones()]

/** Measures our contenders and the baselines together. `compare` words our ratio to them. */
async function race({ config = embedded, workload, ours, others, compare, peers = [] }) {
  const baselines = await Baselines.open(config, workload)
  const results = await measure([...ours, ...(await others(baselines))])
  for (const peer of peers) results.push(await measurePeer(peer, baselines))
  await baselines.close()
  const theirs = results.slice(ours.length)
  return [
    ...results.slice(0, ours.length).map(one => ({ ...one, ours: true, ratio: compare(one, theirs) })),
    ...theirs,
  ]
}

async function measurePeer(name, baselines) {
  if (!fs.existsSync(`${PEERS}/node_modules`))
    execFileSync('npm', ['ci', '--silent'], { cwd: PEERS, stdio: 'inherit' })
  const database = await baselines.clone()
  const env = { ...process.env, BENCH_CONFIG: JSON.stringify({ ...embedded, database }) }
  const output = execFileSync(process.execPath, ['measure-peer.mjs', name, '200'], { cwd: PEERS, env })
  await baselines.drop(database)
  return JSON.parse(output)
}

async function onOtherServer(settings, { binDir, user = 'postgres' } = {}) {
  const server = await startPrivateServer(settings, { binDir })
  if (user !== 'postgres') await server.user(user)
  const config = { host: '127.0.0.1', port: server.port, user, password: PASSWORD, database: 'postgres' }
  const results = await race({
    config,
    workload: standard,
    ours: [throughPool('restore()', standard, { connection: config })],
    others: async b => [
      await b.deleteAll(),
      await b.truncateAll(),
      ...(b.strategies ? [b.cloneAndDrop('WAL_LOG')] : []),
      ...(await cloning(b)),
    ],
    compare: (ours, others) => faster(ours, fastest(others), 'the best baseline'),
  })
  server.remove()
  return results
}

const SCENARIOS = {
  '200 tables': () =>
    race({
      workload: standard,
      ours: [
        throughPool('restore()', standard),
        throughPool('truncateAllTables()', standard, { reset: truncateAllTables() }),
        throughPool('rollback()', standard, { reset: rollback() }),
      ],
      others: async b => [
        await b.rollback(),
        await b.deleteAll(),
        await b.truncateAll(),
        b.cloneAndDrop('WAL_LOG'),
        ...(await cloning(b)),
      ],
      peers: ['pg-transactional-tests', 'knex-cleaner', 'PGlite'],
      compare: (ours, others) => `${fasterThanCloning(ours, others)}; ${times(ours, others[0], 'the floor')}`,
    }),
  'db.pool against version 0.1': () =>
    race({
      workload: standard,
      ours: [throughPool('restore()', standard)],
      others: () => [throughPool('restore(), version 0.1', standard, first)],
      compare: (ours, [old]) => times(ours, old, '0.1'),
    }),
  '2,000 tables': () =>
    race({
      workload: standard,
      ours: [throughPool('restore()', generated(2000))],
      others: () => [throughPool('restore() on 200 tables', standard)],
      compare: (ours, [small]) => times(ours, small, 'the time on 200'),
    }),
  concurrent: () =>
    race({
      workload: standard,
      ours: [2, 8].map(concurrency =>
        throughPool(`restore(), ${concurrency} at once`, standard, { concurrency }),
      ),
      others: () => [throughPool('restore(), one at a time', standard)],
      compare: (ours, [serial]) => times(ours, serial, 'the serial time'),
    }),
  'a new client for each test': () =>
    race({
      workload: standard,
      ours: [throughOwnClient('db.url', standard)],
      others: async b => [throughOwnClient('db.url, version 0.2', standard, released), await b.noReset()],
      compare: (ours, [old, noReset]) => `${faster(ours, old, '0.2')}, ${faster(ours, noReset, 'no reset')}`,
    }),
  'three inserts and a read': async () =>
    race({
      workload: standard,
      ours: [await withGlobalClient('a global client', standard)],
      others: async b => [
        await withGlobalClient('version 0.2', standard, released),
        await b.rollback(),
        b.cloneAndDrop('FILE_COPY'),
      ],
      compare: (ours, [old, floor, cloner]) =>
        `${faster(ours, old, '0.2')}, ${times(ours, floor, 'the floor')}, ${faster(ours, cloner, 'clone and drop')}`,
    }),
  'nothing written': async () =>
    race({
      workload: standard,
      ours: [
        await withGlobalClient('four reads', fourReads(standard)),
        await emptyBlock('a block with no hooks', standard),
      ],
      others: async b => [
        await b.rollback(),
        await withGlobalClient('four reads, version 0.2', fourReads(standard), released),
        await emptyBlock('a block with no hooks, version 0.2', standard, released),
      ],
      compare: (ours, [floor]) => times(ours, floor, 'the floor'),
    }),
  'the gateway off': async () =>
    race({
      workload: standard,
      ours: [await withGlobalClient('a global client', standard, { gateway: false })],
      others: async () => [await withGlobalClient('version 0.1', standard, first)],
      compare: (ours, [old]) => times(ours, old, '0.1'),
    }),
  ...Object.fromEntries(
    Object.keys(GAPS).map(gaps => [
      `an insert into a seeded table that migrations ${gaps}`,
      () => globalAgainstCloning([withGappyTable(standard, gaps)], faster),
    ]),
  ),
  'two inserts under GiST, hash and GIN indexes': async () =>
    race({
      workload: standard,
      ours: [await withGlobalClient('a global client', withOtherIndexes(standard))],
      others: async () => [await withGlobalClient('version 0.2', withOtherIndexes(standard), released)],
      compare: (ours, [old]) => faster(ours, old, '0.2'),
    }),
  'a global client alters a table': () =>
    globalAgainstCloning(
      [withDdl(standard), { ...withDdl(standard), pauseMs: 400, name: 'with time between such tests' }],
      times,
    ),
  '2,000 tables refer to one, on PostgreSQL 15 with only CREATEDB': async () => {
    const server = await startPrivateServer(RELAXED, { binDir: await binDirOf(15) })
    await server.user('maker')
    const config = {
      host: '127.0.0.1',
      port: server.port,
      user: 'maker',
      password: PASSWORD,
      database: 'postgres',
    }
    return globalAgainstCloning(
      [1, 6, 100].map(rows => star(2000, rows)),
      times,
      config,
    ).finally(server.remove)
  },
  '500 shared rows in 20 tables': async () =>
    race({
      workload: standard,
      ours: [
        await withGlobalClient(
          'after a checkpoint; the test writes to other tables',
          withSharedRows(standard, { first: 3, once: true }),
        ),
        await withGlobalClient(
          'after a checkpoint; the test adds to shared tables',
          withSharedRows(standard, { first: 0, once: true }),
        ),
      ],
      others: async () => [
        await withGlobalClient('no shared rows', standard),
        await withGlobalClient(
          'inserting them in each test',
          withSharedRows(standard, { first: 0, once: false }),
        ),
      ],
      compare: (ours, [none, each]) =>
        `${times(ours, none, 'no shared rows')}, ${faster(ours, each, 'inserting them')}`,
    }),
  'the test truncates its tables': () => againstCloning(withTruncate(standard), fasterThanCloning),
  'the test creates a table and a function': () =>
    againstCloning(withNewObjects(standard), fasterThanCloning),
  'pagila, adding rows': () => pagila && againstCloning(pagilaAdding(pagila), fasterThanCloning),
  'pagila, updating rental': () => pagila && againstCloning(pagilaUpdating(pagila), timesCloning),
  'the test alters a table': () => againstCloning(withDdl(standard), timesCloning),
  'own tables': () =>
    race({
      workload: ownTables,
      ours: [throughPool('dropAllTables()', ownTables, { reset: dropAllTables() })],
      others: cloning,
      compare: fasterThanCloning,
    }),
  'only CREATEDB': () => onOtherServer(RELAXED, { user: 'maker' }),
  'only CREATEDB, PostgreSQL 17': async () =>
    onOtherServer(RELAXED, { user: 'maker', binDir: await binDirOf(17) }),
  'PostgreSQL 14': async () => onOtherServer(RELAXED, { binDir: await binDirOf(14) }),
  'fsync on': () => onOtherServer({ fsync: 'on' }),
}

async function globalAgainstCloning(workloads, ratio, config) {
  const ours = []
  for (const workload of workloads) {
    const { name = 'a global client' } = workload
    ours.push(await withGlobalClient(name, workload, { connection: config, gateway: true }))
  }
  return race({
    config,
    workload: workloads[0],
    ours,
    others: b => [b.cloneAndDrop('FILE_COPY')],
    compare: (one, [cloner]) => ratio(one, cloner, 'clone and drop'),
  })
}

function againstCloning(workload, compare) {
  return race({ workload, ours: [throughPool('restore()', workload)], others: cloning, compare })
}

const words = process.argv.slice(2)
const table = [['Work', 'Method', 'Mean ms', 'p99 ms', 'Tests', 'Ratio']]
for (const [scenario, run] of Object.entries(SCENARIOS)) {
  if (words.length > 0 && !words.some(word => scenario.includes(word))) continue
  console.error(`measuring: ${scenario}`)
  const results = (await run()) ?? []
  for (const [index, { name, mean, p99, tests, ours, ratio = '' }] of results.entries()) {
    table.push([
      index === 0 ? scenario : '',
      ours ? `**${name}**` : name,
      rounded(mean),
      rounded(p99),
      tests,
      ratio,
    ])
  }
}
console.log(markdownTable(table))
await release()

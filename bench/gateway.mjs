// npm run bench:gateway: 200 MB of COPY each way, through the gateway and past it, and what that costs the keeper.
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { from as copyFrom, to as copyTo } from 'pg-copy-streams'
import { Supervisor } from '../dist/index.js'
import { clientAt, migratorOf } from '../test/support/sql.mjs'
import { ownKeeper } from './support/keeper.mjs'
import { markdownTable, rounded } from './support/measure.mjs'

const MB = 2 ** 20
const ROUNDS = 5
const megabyte = Buffer.from(`${'x'.repeat(1023)}\n`.repeat(1024))

const keeper = ownKeeper()
const supervisor = new Supervisor({ migrator: migratorOf('CREATE UNLOGGED TABLE lines (line text)') })
const db = await supervisor.acquire()
const clients = [await clientAt(db.url), await clientAt(db.directUrl)]

async function read(client, pauseMsPerMb) {
  let bytes = 0
  for await (const chunk of client.query(copyTo('COPY lines TO stdout'))) {
    const megabytes = Math.floor(bytes / MB)
    bytes += chunk.length
    if (pauseMsPerMb && Math.floor(bytes / MB) > megabytes) await sleep(pauseMsPerMb)
  }
  if (bytes !== 200 * MB) throw new Error(`read ${bytes} bytes`)
}

const WORK = {
  'COPY in': async client => {
    await client.query('TRUNCATE lines')
    await pipeline(Readable.from(Array(200).fill(megabyte)), client.query(copyFrom('COPY lines FROM stdin')))
  },
  'COPY out': client => read(client, 0),
  'COPY out, with a reader that pauses 10 ms for each MB': client => read(client, 10),
  '2,000 times SELECT 1': async client => {
    for (let done = 0; done < 2000; done++) await client.query('SELECT 1')
  },
}

const before = keeper.residentMb()
let peak = before
const watch = setInterval(() => (peak = Math.max(peak, keeper.residentMb())), 20)
const table = [['Work', 'Gateway ms', 'Direct ms', 'Ratio']]
for (const [name, work] of Object.entries(WORK)) {
  const times = [[], []]
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, client] of clients.entries()) {
      const started = performance.now()
      await work(client)
      times[index].push(performance.now() - started)
    }
  }
  const [gateway, direct] = times.map(list => list.sort((a, b) => a - b)[ROUNDS >> 1])
  table.push([name, rounded(gateway), rounded(direct), `${rounded(gateway / direct)}×`])
}
clearInterval(watch)
console.log(
  `${markdownTable(table)}\n\nThe keeper grew by ${rounded(peak - before)} MB at its peak, from ${rounded(before)} MB.`,
)
for (const client of clients) await client.end()
await supervisor.close()
await keeper.remove()

// The SQL splitter, at length: `npm run build && node bench/splitter.mjs [fuzz | load]`.
// FUZZ_RUNS and FUZZ_SEED set the length of the fuzzing, and repeat it.
import { execFileSync } from 'node:child_process'
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Supervisor, sqlMigrations } from '../dist/index.js'

const MB = 1024 * 1024
const HEAP_CAP_MB = 32
const RUNS = [
  { size: 10, capped: true },
  { size: 100, capped: true },
  { size: 200, capped: false },
]

// Text beyond Latin-1 is the costlier case: V8 then takes two bytes for every character.
const PAYLOAD = "größe 日本; it's -- not /* SQL $$ ".repeat(4)
const row = id => `${id}\t${PAYLOAD}\n`
const tuple = id => `(${id}, '${PAYLOAD.replaceAll("'", "''")}')`
const thousand = make => Array.from({ length: 1000 }, (_, id) => make(id))
const DUMPS = {
  COPY: { head: 'copy t from stdin;\n', body: thousand(row).join(''), tail: '\\.\n' },
  INSERT: { head: '', body: `insert into t values\n${thousand(tuple).join(',\n')};\n`, tail: '' },
}

/** Splits generated scripts and noise, then has PostgreSQL confirm that each piece is one whole statement. */
async function fuzz(db) {
  const { default: fc } = await import('fast-check')
  const { properties, script, split } = await import('../test/sql/script-arbitrary.mjs')
  const numRuns = Number(process.env.FUZZ_RUNS ?? 100_000)
  const seed = Number(process.env.FUZZ_SEED ?? Date.now() % 2 ** 31)
  console.log(`seed ${seed}`)
  for (const [claim, property] of Object.entries(properties)) {
    fc.assert(property, { seed, numRuns })
    console.log(`${numRuns} runs: ${claim}`)
  }

  const client = await db.pool.connect()
  let accepted = 0
  try {
    await client.query('create table t (v text); set escape_string_warning = off')
    for (const { source, standard } of fc.sample(script, { seed, numRuns: Math.ceil(numRuns / 20) })) {
      await client.query(`set standard_conforming_strings = ${standard}`)
      for (const { text } of split(source, { standard }).filter(({ data }) => data === undefined)) {
        // The extended protocol takes exactly one statement.
        await client.query({ text, queryMode: 'extended' })
        accepted++
      }
    }
  } finally {
    client.release()
  }
  console.log(`${accepted} statements: PostgreSQL runs each as a single statement`)
}

async function load(db) {
  const folder = mkdtempSync(join(tmpdir(), 'pgtest-bench-'))
  const results = []
  try {
    for (const [kind, dump] of Object.entries(DUMPS)) {
      const [small, large] = RUNS.map(({ size, capped }) => {
        const file = join(folder, 'dump.sql')
        writeDump(file, dump, size)
        const flags = capped ? [`--max-old-space-size=${HEAP_CAP_MB}`] : []
        const args = [...flags, fileURLToPath(import.meta.url), 'child', file]
        const env = { ...process.env, BENCH_CONFIG: JSON.stringify(db.config) }
        const measured = JSON.parse(execFileSync(process.execPath, args, { env }))
        rmSync(file)
        results.push({ dump: `${kind}, ${size} MB`, capped, ...measured })
        return measured
      })
      console.log(`${kind}: 100 MB takes ${(large.ms / small.ms).toFixed(1)} times as long as 10 MB`)
    }
  } finally {
    rmSync(folder, { recursive: true })
  }
  console.table(results)
}

function writeDump(file, { head, body, tail }, megabytes) {
  appendFileSync(file, `drop table if exists t;\ncreate unlogged table t (id int, v text);\n${head}`)
  for (let bytes = 0; bytes < megabytes * MB; bytes += Buffer.byteLength(body)) appendFileSync(file, body)
  appendFileSync(file, tail)
}

/** In a process of its own, so that the peak is this file's alone. */
async function measure(file) {
  const before = process.memoryUsage.rss()
  const start = performance.now()
  const migrator = sqlMigrations(file)
  await migrator.hash()
  await migrator.migrate({ config: JSON.parse(process.env.BENCH_CONFIG) })
  const ms = Math.round(performance.now() - start)
  const peak = process.resourceUsage().maxRSS * 1024
  const inMB = bytes => Math.round(bytes / MB)
  console.log(JSON.stringify({ ms, peakRssMB: inMB(peak), growthMB: inMB(peak - before) }))
}

const [mode, file] = process.argv.slice(2)
if (mode === 'child') {
  await measure(file)
} else {
  const supervisor = new Supervisor()
  // Loading comes first: on Linux a child's peak starts from its parent's size, which fuzzing raises.
  if (mode !== 'fuzz') await supervisor.withDatabase(load)
  if (mode !== 'load') await supervisor.withDatabase(fuzz)
  await supervisor.close()
}

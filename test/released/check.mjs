// Checks that what was written or stored with the released version still works: npm run test:released
// With a folder as its argument, it installs there and leaves it, so that the next check is quicker.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { EXCEPTIONS } from './exceptions.mjs'
import { install } from './install.mjs'

const here = name => fileURLToPath(new URL(name, import.meta.url))
const [, , given] = process.argv
const folder = given ? resolve(given) : fs.mkdtempSync(join(tmpdir(), 'pgtest-released-'))
if (!given) process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
const { released, samples } = await install(folder)

const failures = []
const excused = new Set()
let passed = 0

/** Runs files of node:test in the released samples' project, one after another. */
async function runLane(name, files) {
  const inherited = Object.entries(process.env).filter(([key]) => !/^PGTEST_(?!BIN_DIR)/.test(key))
  // Each lane has its own embedded server, because the runners' tests watch which databases are reused.
  const env = { ...Object.fromEntries(inherited), RELEASED: released, PGTEST_CACHE_DIR: join(folder, name) }
  for (const file of files) {
    const args = ['--test', `--test-reporter=${here('reporter.mjs')}`, file]
    const child = spawn(process.execPath, args, { cwd: samples, env, stdio: ['ignore', 'pipe', 'inherit'] })
    const closed = once(child, 'close')
    const results = []
    for await (const line of createInterface(child.stdout)) {
      results.push(JSON.parse(line))
      record(results.at(-1))
    }
    const [status] = await closed
    if (results.length === 0 || (status !== 0 && results.every(({ error }) => !error))) {
      record({ name: file, error: `It ran ${results.length} tests, and exited with status ${status}.` })
    }
  }
}

function record({ name, error }) {
  const exception =
    error && EXCEPTIONS.find(({ test, failure }) => name.endsWith(test) && failure.test(error))
  if (exception) excused.add(exception)
  else if (error) failures.push({ name, error })
  else passed++
  console.log(`${exception ? 'excepted' : error ? 'BROKEN' : 'ok'}: ${name}`)
}

await runLane('first', [here('interface.mjs')])
if (failures.length === 0) {
  await Promise.all([
    runLane('first', ['test/runners.test.js']),
    runLane('second', [
      ...['stored', 'side-by-side', 'examples'].map(name => here(`${name}.mjs`)),
      ...['types', 'clients', 'migrators'].map(name => `test/${name}.test.js`),
    ]),
  ])
}

for (const { name, error } of failures) console.log(`\nBROKEN: ${name}\n${error}`)
for (const { test, reason } of excused) console.log(`\nChanged on purpose: "${test}". ${reason}`)
console.log(`\n${passed} passed, ${failures.length} broken.`)
process.exitCode = failures.length > 0 ? 1 : 0

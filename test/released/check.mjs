// Checks that what was written or stored with each released version still works: npm run test:released
// With a folder as its argument, it installs there and leaves it, so that the next check is quicker.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { EXCEPTIONS } from './exceptions.mjs'
import { install, pack } from './install.mjs'

const here = name => fileURLToPath(new URL(name, import.meta.url))
/**
 * Each release, with its projects of samples, and the tests of those which run its documented samples. `more` are the
 * files in this folder that concern only what that release added.
 */
const RELEASES = [
  { commit: 'eadf37e', projects: ['examples/stacks'], tests: ['runners', 'types', 'clients', 'migrators'] },
  {
    commit: '7955cc5',
    projects: ['test/stacks', 'test/stacks/older'],
    tests: ['runners', 'retain', 'recipes', 'types', 'clients', 'migrators'],
  },
  {
    commit: '27b660c',
    projects: ['test/stacks', 'test/stacks/older'],
    tests: ['recipes', 'types', 'other-databases'],
    more: ['written-by-init', 'stored-servers'],
  },
]
const OUR_TESTS = ['interface', 'stored', 'side-by-side', 'examples']

const [, , given] = process.argv
const folder = given ? resolve(given) : fs.mkdtempSync(join(tmpdir(), 'pgtest-released-'))
if (!given) process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }))
fs.mkdirSync(folder, { recursive: true })
// PostgreSQL runs under another account when the check runs as root.
fs.chmodSync(folder, 0o755)
console.log(`Building the releases and today's package in ${folder}`)
const tarball = await pack(folder)
const installed = await Promise.all(RELEASES.map(release => install(folder, release, tarball)))

const failures = []
const excused = new Set()
let passed = 0

/** Runs files of node:test, each in its release's project of samples, until none is left. */
async function runLane(name, queue) {
  // Extra certificates would triple the time that each Node takes to start, and these tests download nothing.
  const inherited = Object.entries(process.env).filter(
    ([key]) => !/^(PGTEST_(?!BIN_DIR)|NODE_EXTRA_CA_CERTS)/.test(key),
  )
  for (let next = queue.shift(); next; next = queue.shift()) {
    const { commit, released, samples, file } = next
    // Each lane has its own embedded server, because the runners' tests watch which databases are reused.
    const own = { RELEASED: released, SAMPLES: samples, PGTEST_CACHE_DIR: join(folder, name) }
    const args = ['--test', `--test-reporter=${here('reporter.mjs')}`, file]
    const env = { ...Object.fromEntries(inherited), ...own }
    const child = spawn(process.execPath, args, { cwd: samples, env, stdio: ['ignore', 'pipe', 'inherit'] })
    const closed = once(child, 'close')
    const results = []
    for await (const line of createInterface(child.stdout)) {
      results.push(JSON.parse(line))
      record(commit, results.at(-1))
    }
    const [status] = await closed
    if (results.length === 0 || (status !== 0 && results.every(({ error }) => !error))) {
      record(commit, {
        name: file,
        error: `It ran ${results.length} tests, and exited with status ${status}.`,
      })
    }
  }
}

function record(commit, { name: test, error }) {
  const name = `${commit}: ${test}`
  const exception =
    error && EXCEPTIONS.find(({ test, failure }) => name.endsWith(test) && failure.test(error))
  if (exception) excused.add(exception)
  else if (error) failures.push({ name, error })
  else passed++
  console.log(`${exception ? 'excepted' : error ? 'BROKEN' : 'ok'}: ${name}`)
}

const queue = RELEASES.flatMap(({ commit, tests, more = [] }, index) =>
  [
    ...tests.map(name => `test/${name}.test.js`),
    ...[...OUR_TESTS, ...more].map(name => here(`${name}.mjs`)),
  ].map(file => ({
    commit,
    file,
    ...installed[index],
  })),
)
await Promise.all(['first', 'second'].map(name => runLane(name, queue)))

for (const { name, error } of failures) console.log(`\nBROKEN: ${name}\n${error}`)
for (const { test, reason } of excused) console.log(`\nChanged on purpose: "${test}". ${reason}`)
console.log(`\n${passed} passed, ${failures.length} broken.`)
process.exitCode = failures.length > 0 ? 1 : 0

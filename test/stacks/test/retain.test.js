// What each test and hook finds in a global client's database, under each value of `retain` and in each runner.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { startPrivateServer } from '../../support/private-server.mjs'
import { supervisor } from '../db.js'
import { bin, keptRows, node, ROOT, scratch } from './harness.js'
import { RETAINING_RUNNERS } from './retaining-runners.js'

const ADVICE = /pass the option \{ retain: 'beforeAll' \}/g
/** Anything that we print, except the line that a slow first build gets. */
const NOTICE = /pgtest: (?!building the template)/
const SMALL = ['first: ', 'second: ']

let server
before(async () => {
  server = await startPrivateServer()
  await supervisor.ready()
})
after(async () => {
  server?.remove()
  await supervisor.close()
})

/** Runs one test file for each of the suites in runners/retain/scenario.cjs that `suites` names. */
async function play(t, runner, retain, suites, { flags = [], env } = {}) {
  const scenario = JSON.stringify(join(ROOT, 'runners', 'retain', 'scenario.cjs'))
  const makeSupervisor = `new Supervisor({ migrator: sqlMigrations(${JSON.stringify(join(ROOT, 'migrations'))}) })`
  const files = {
    'db.cjs': `const { Supervisor, sqlMigrations } = require('pgtest-supervisor')\nexports.supervisor = ${makeSupervisor}`,
    ...runner.setUp(JSON.stringify({ retain })),
  }
  const names = suites.map((_, index) => `${index}.test.${runner.extension}`)
  for (const [index, suite] of suites.entries()) files[names[index]] = runner.testFile(scenario, suite)
  const folder = scratch(t, files, runner.project)
  const run = await node([...runner.command, ...flags, ...names], env, folder)
  return { ...run, folder, steps: run.records.map(({ name, found }) => `${name}: ${found}`) }
}

/** The report of a run that passed. */
async function reportOf({ status, output, folder }) {
  assert.equal(status, 0, output)
  const report = await node([bin('pgtest'), 'report', '--json'], {}, folder)
  assert.equal(report.status, 0, report.output)
  return JSON.parse(report.output)
}

/** Files may run in any order, so only the steps of one are compared in order. */
function assertSteps({ steps, output }, ...files) {
  for (const expected of files) {
    const names = expected.map(step => step.split(':')[0])
    const ofFile = steps.filter(step => names.includes(step.split(':')[0]))
    assert.deepEqual(ofFile, expected, `${ofFile.join('\n')}\n${output}`)
  }
  assert.equal(steps.length, files.flat().length, steps.join('\n'))
}

for (const [name, runner] of Object.entries(RETAINING_RUNNERS)) {
  describe(name, () => {
    test("'beforeAll' gives each test its blocks' rows, and takes them away with the block", async t => {
      const run = await play(t, runner, 'beforeAll', ['nested', 'small'])
      assert.equal(run.status, 0, run.output)
      assert.doesNotMatch(run.output, NOTICE)
      assertSteps(run, SMALL, [
        'file: ',
        'outer: file',
        'inner: file outer',
        'one: file outer inner each',
        'two: file outer inner each',
        'sibling: file outer',
        'three: file outer sibling',
        'outer-end: file outer',
        'four: file',
      ])
    })

    test("'all' resets only between files", async t => {
      const run = await play(t, runner, 'all', ['small', 'small'])
      assert.equal(run.status, 0, run.output)
      assert.deepEqual(run.steps, ['first: ', 'second: first', 'first: ', 'second: first'])
    })

    if (runner.variant) return

    test("'beforeAll' is not upset by hooks that throw or by a retry", async t => {
      const run = await play(t, runner, 'beforeAll', ['troubled'])
      assert.ok(run.status > 0, run.output)
      // Runners differ in when they retry, and Playwright runs the hooks again after a failure.
      assert.deepEqual(
        [...new Set(run.steps)].sort(),
        [
          'again: top',
          'broken-end: top shared',
          'broken: top',
          'fails: top again',
          'one: top shared',
          'shared: top',
          'top: ',
          'two: top again',
        ],
        run.output,
      )
      assert.equal(run.steps.filter(step => step.startsWith('fails')).length, runner.attempts ?? 2)
    })

    test("'beforeAll' works when a filter leaves one test", async t => {
      const run = await play(t, runner, 'beforeAll', ['nested'], { flags: [`${runner.filter}=three`] })
      assert.equal(run.status, 0, run.output)
      assert.ok(run.steps.includes('three: file outer sibling'), run.steps.join('\n'))
      assert.ok(!run.steps.some(step => /^(one|two|four):/.test(step)))
    })

    test('by default the rows of beforeAll last for one test, and the run says so once', async t => {
      const run = await play(t, runner, undefined, ['nested', 'nested'])
      assert.equal(run.status, 0, run.output)
      assert.ok(run.steps.includes('one: file outer inner each'), run.steps.join('\n'))
      assert.ok(run.steps.includes('two: each'), run.steps.join('\n'))
      assert.equal(run.output.match(ADVICE)?.length, 1, run.output)
    })

    test("keeps a failed test's database with its block's rows, and runs on", async t => {
      const env = { PGTEST_URL: server.url, PGTEST_KEEP_DATABASES_FOR_FAILED: '1' }
      const run = await play(t, runner, 'beforeAll', ['kept'], { env })
      assert.equal(run.steps.at(-1), 'runs-on: shared', run.output)
      assert.deepEqual(await keptRows(server, run), ['fails', 'shared'], run.output)
    })

    test("the run's report names the file and the test that forced a new clone", async t => {
      const { clones } = await reportOf(await play(t, runner, 'beforeAll', ['small', 'altering']))
      assert.equal(clones.length, 1, JSON.stringify(clones))
      assert.equal(clones[0].file, runner.reportedFile ?? `1.test.${runner.extension}`)
      assert.match(clones[0].test, /alters a table$/)
    })

    if (!runner.hasConcurrentBlocks) return

    test('concurrent blocks share the database, which is reset when the last has ended', async t => {
      const run = await play(t, runner, 'beforeAll', ['concurrent'])
      assert.equal(run.status, 0, run.output)
      assert.deepEqual(run.steps, ['top: ', 'slow: quick slow slow-shared top', 'alone: top'])
    })
  })
}

describe('in any runner', () => {
  const runner = RETAINING_RUNNERS['node:test']

  test("nothing is said if no hook wrote, or if retain is 'nothing'", async t => {
    const quiet = await play(t, runner, undefined, ['small'])
    assertSteps(quiet, SMALL)
    const chosen = await play(t, runner, 'nothing', ['nested'])
    assert.ok(chosen.steps.includes('two: each'))
    assert.doesNotMatch(quiet.output + chosen.output, NOTICE)
  })

  test("under 'all', the report blames a file for a new clone, and not the test that happened to be last", async t => {
    const { clones } = await reportOf(await play(t, RETAINING_RUNNERS.Mocha, 'all', ['altering', 'small']))
    assert.deepEqual(
      clones.map(({ file, test }) => ({ file, test })),
      [{ file: '0.test.cjs', test: undefined }],
    )
  })

  test('files that never connect cost no clone and no scan', async t => {
    const { stats, scans, clones } = await reportOf(await play(t, runner, 'beforeAll', Array(4).fill('unit')))
    assert.deepEqual({ leases: stats.waiting.count, scans, clones }, { leases: 4, scans: {}, clones: [] })
  })

  test("under 'all', the test after a kept one finds what that one left", async t => {
    const run = await play(t, runner, 'all', ['kept'], {
      env: { PGTEST_URL: server.url, PGTEST_KEEP_DATABASES_FOR_FAILED: '1' },
    })
    assert.equal(run.steps.at(-1), 'runs-on: shared fails', run.output)
    assert.deepEqual(await keptRows(server, run), ['fails', 'shared'], run.output)
  })
})

import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { devDatabase } from '../../safety/dev.mjs'
import { startPrivateServer } from '../../support/private-server.mjs'
import { bin, node, ROOT, scratch } from './harness.js'

const APP = join(ROOT, 'next')

test('a built Next.js application runs in Chromium, on two workers that each have a server and a database', async t => {
  const postgres = await startPrivateServer()
  t.after(() => postgres.remove())
  const dev = await devDatabase(postgres, fs.readFileSync(join(APP, 'migrations/1_notes.sql'), 'utf8'))
  const dumped = await dev.dump()
  const report = join(scratch(t), 'report.json')
  const env = { DATABASE_URL: dev.url, NEXT_TELEMETRY_DISABLED: '1', PLAYWRIGHT_JSON_OUTPUT_FILE: report }

  const build = await node([bin('next'), 'build'], env, APP)
  assert.equal(build.status, 0, build.output)
  const { status, output } = await node([bin('playwright'), 'test', '--reporter=dot,json'], env, APP)
  assert.equal(status, 0, output)
  assert.match(output, /using 2 workers[\s\S]*10 passed/)
  assert.doesNotMatch(output, /WARNING|thrown away|still writing/)
  assert.deepEqual(await dev.dump(), dumped)

  const { specs } = JSON.parse(fs.readFileSync(report, 'utf8')).suites.find(
    ({ file }) => file === 'notes.spec.js',
  )
  const attempts = specs.map(spec => spec.tests[0].results[0])
  const distinct = pick => new Set(attempts.map(pick)).size
  assert.equal(
    distinct(({ annotations }) => annotations[0].description.split(' ')[0]),
    2,
    'servers',
  )
  assert.equal(
    distinct(({ annotations }) => annotations[0].description.split(' ')[1]),
    2,
    'databases',
  )
})

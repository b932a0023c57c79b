import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { current, projectOf, released, startPrivateServer } from './versions.mjs'

const LEASES = 25

// It holds one lease throughout, and takes others in turn. Each must be clean, and stay its own while it is held.
const WORK = `
  const assert = require('node:assert/strict')
  const supervisor = new Supervisor({ migrator: migratorOf('CREATE TABLE marks (pid int)'), max: 3 })
  const mark = db => db.query('INSERT INTO marks VALUES ($1)', [process.pid])
  const check = async db => assert.deepEqual((await db.query('TABLE marks')).rows, [{ pid: process.pid }])
  const held = await supervisor.acquire()
  await mark(held)
  console.log('holding', held.name)
  for (let count = 0; count < ${LEASES} || !fs.existsSync('stop'); count++) {
    await supervisor.withDatabase(async db => {
      await mark(db)
      await sleep(20)
      await check(db)
      console.log('used', db.name)
    })
  }
  await check(held)
  await supervisor.close()`

async function assertApart(here) {
  const workers = [released, current].map(version => version.script(WORK, here))
  try {
    await Promise.all(workers.map(worker => worker.printed(/used/)))
    for (const version of [released, current]) {
      const { status, stdout, stderr } = await version.command(['clean', '--all'], here)
      assert.equal(status, 0, stderr)
      assert.doesNotMatch(stdout, /dropped pgtest_/, 'all of it belongs to a live run')
    }
  } finally {
    fs.writeFileSync(join(here.cwd, 'stop'), '')
  }
  const [theirs, ours] = (await Promise.all(workers)).map(({ status, stdout, stderr }) => {
    assert.equal(status, 0, stderr)
    return new Set(stdout.match(/pgtest_\w+/g))
  })
  assert.ok(theirs.size > 1 && ours.size > 1)
  assert.deepEqual(
    [...ours].filter(name => theirs.has(name)),
    [],
  )
}

test("at once on the user's own server, the two versions never share or drop each other's databases", async t => {
  const server = await startPrivateServer()
  t.after(server.remove)
  const here = projectOf(t)
  // Even when they are told that they belong to one run.
  Object.assign(here.env, { PGTEST_URL: server.url, PGTEST_RUN_ID: 'one' })
  await assertApart(here)
})

for (const [name, first] of Object.entries({ 'the released version': released, "today's": current })) {
  test(`nor do they on an embedded server that ${name} started`, async t => {
    const here = projectOf(t)
    const starter = first.script("await new Supervisor().acquire(); console.log('up'); await forever()", here)
    try {
      await starter.printed(/up/)
      await assertApart(here)
    } finally {
      starter.child.kill()
    }
  })
}

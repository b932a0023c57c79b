import assert from 'node:assert/strict'
import fs from 'node:fs'
import { join, resolve } from 'node:path'
import { test } from 'node:test'
import { released, startNode } from './versions.mjs'

test("the released examples pass with today's package", async () => {
  // Where they are, they would import the released package, whose name is that of the folder around them.
  const copy = resolve('released-examples')
  for (const name of ['bare', 'tasks', 'migrators', 'run.mjs']) {
    fs.cpSync(join(released.root, 'examples', name), join(copy, name), { recursive: true })
  }
  const env = { PGTEST_CACHE_DIR: process.env.PGTEST_CACHE_DIR }
  const { status, stdout, stderr } = await startNode(['run.mjs'], { cwd: copy, env })
  fs.rmSync(copy, { recursive: true })
  assert.equal(status, 0, stdout + stderr)
  assert.match(stdout, /^ok /m)
})

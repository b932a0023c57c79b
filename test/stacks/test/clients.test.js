import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { before, test } from 'node:test'
import { bin, node, ROOT } from './harness.js'

before(async () => {
  // Generating a client never runs the schema engine, but Prisma would download one unless it is given a path.
  const offline = { PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' }
  const { status, output } = await node(
    [bin('prisma'), 'generate', '--schema=clients/prisma/schema.prisma'],
    offline,
  )
  assert.equal(status, 0, output)
})

for (const file of readdirSync(join(ROOT, 'clients')).filter(name => name.endsWith('.test.js'))) {
  test(`the example ${file} passes, and leaves no connection open`, async () => {
    const { status, output } = await node([join('clients', file)])
    assert.equal(status, 0, output)
  })
}

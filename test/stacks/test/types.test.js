import assert from 'node:assert/strict'
import { copyFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { bin, node, ROOT } from './harness.js'

test("every entry point fits the real runners' and libraries' types, from ESM and from CommonJS", async () => {
  for (const name of ['runners', 'libraries']) {
    copyFileSync(join(ROOT, 'types', `${name}.mts`), join(ROOT, 'types', `${name}.cts`))
  }
  const { status, output } = await node([bin('tsc'), '--project', 'types'])
  assert.equal(status, 0, output)
})

import assert from 'node:assert/strict'
import { test } from 'node:test'
import { node } from './harness.js'

for (const [tool, tests] of Object.entries({ sql: 2, knex: 1, kysely: 1 })) {
  test(`the sample that tests a data migration passes: ${tool}`, async () => {
    const { status, output } = await node([`recipes/data-migration/${tool}.test.js`])
    assert.equal(status, 0, output)
    assert.match(output, new RegExp(`pass ${tests}\\b`))
    assert.doesNotMatch(output, /WARNING|leaked/)
  })
}

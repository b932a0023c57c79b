import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

export const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
let groupRows

async function startAfresh() {
  await groupRows?.release()
  groupRows = undefined
  await db.reset()
}

async function startFromGroupRows() {
  if (groupRows) await db.reset()
  else groupRows = await db.checkpoint()
}

export function freshDatabase({ runner }) {
  runner.onSuite(suite => {
    suite.onTest(test => test.setup(startAfresh))
    suite.onGroup(group => group.setup(startAfresh).each.setup(startFromGroupRows))
  })
}

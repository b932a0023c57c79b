// Run by Jest and by Vitest, whose module systems the libraries and the migrations must get through.
const { randomUUID } = require('node:crypto')
const { Supervisor } = require('pgtest-supervisor')

const unbuilt = { hash: () => randomUUID(), migrate: async () => {} }

test.each(Object.entries(require('./usage.cjs')))('%s migrates', async (_, migrator) => {
  const supervisor = new Supervisor({ migrator: [migrator, unbuilt] })
  await supervisor.withDatabase(db => db.query('SELECT id FROM users'))
  await supervisor.close()
})

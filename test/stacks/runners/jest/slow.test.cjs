const { databasePerTest } = require('pgtest-supervisor/jest')
const { LIMIT_MS, slowSupervisor, write } = require('../steps.cjs')

const database = databasePerTest(slowSupervisor())

test('slow', async () => write(await database(), 'slow'), LIMIT_MS)

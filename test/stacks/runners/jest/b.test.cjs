const { databasePerTest } = require('pgtest-supervisor/jest')
const { supervisor } = require('../../db.cjs')

require('./suite.cjs').suite('b', databasePerTest(supervisor), jest)

const { databasePerFile } = require('pgtest-supervisor/jest')
const { supervisor } = require('../../../db.cjs')

module.exports = () => databasePerFile(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })

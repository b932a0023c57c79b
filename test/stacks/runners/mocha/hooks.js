import { databasePerTest } from 'pgtest-supervisor/mocha'
import { supervisor } from '../../db.js'

export const mochaHooks = databasePerTest(supervisor)

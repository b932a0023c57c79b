import { databasePerProcess } from 'pgtest-supervisor/mocha'
import { supervisor } from '../../../db.js'

export const mochaHooks = () =>
  databasePerProcess(supervisor, { retain: 'beforeAll', otherDatabases: 'refuse' })

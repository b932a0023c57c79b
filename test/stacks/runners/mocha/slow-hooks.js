import { databasePerTest } from 'pgtest-supervisor/mocha'
import { slowSupervisor } from '../steps.cjs'

export const mochaHooks = databasePerTest(slowSupervisor())

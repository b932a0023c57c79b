import { databasePerTest } from 'pgtest-supervisor/jest'
import { supervisor } from '../../db.js'
import { failing } from './suite.cjs'

failing(databasePerTest(supervisor))

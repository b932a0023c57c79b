import { jest } from '@jest/globals'
import { databasePerTest } from 'pgtest-supervisor/jest'
import { supervisor } from '../../db.js'
import { suite } from './suite.cjs'

suite('b', databasePerTest(supervisor), jest)

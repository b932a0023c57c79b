import { databasePerTest } from 'pgtest-supervisor/vitest'
import { test as base } from 'vitest'
import { supervisor } from '../../db.js'

export const test = base.extend(databasePerTest(supervisor))

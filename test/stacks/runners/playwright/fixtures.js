import { test as base } from '@playwright/test'
import { databasePerTest } from 'pgtest-supervisor/playwright'
import { supervisor } from '../../db.js'

export const test = base.extend(databasePerTest(supervisor))

import test from 'ava'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

const db = await globalDatabase(supervisor)
test.afterEach.always(() => db.reset())

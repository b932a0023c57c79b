import { afterEach } from 'bun:test'
import { globalDatabase } from 'pgtest-supervisor'
import { supervisor } from '../../db.js'

const db = await globalDatabase(supervisor)
afterEach(() => db.reset())

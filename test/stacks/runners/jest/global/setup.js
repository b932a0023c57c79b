import { databasePerFile } from 'pgtest-supervisor/jest'
import { supervisor } from '../../../db.js'

await databasePerFile(supervisor)

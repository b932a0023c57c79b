import { configure, processCLIArgs, run } from '@japa/runner'
import { freshDatabase } from './database.js'

const { pool } = await import('../../app/users.cjs')

processCLIArgs(process.argv.slice(2))
configure({ files: ['recipes/japa/*.spec.js'], plugins: [freshDatabase], teardown: [() => pool.end()] })
await run()

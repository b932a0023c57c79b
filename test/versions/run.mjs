// Runs the suite on each major version of PostgreSQL that is named, or on all: node test/versions/run.mjs 14 18
import { spawnSync } from 'node:child_process'
import { binDirOf } from '../support/versions.mjs'

const majors = process.argv.length > 2 ? process.argv.slice(2) : ['14', '15', '16', '17', '18', '19']
const OLD_POSTGRES_BIN_DIR = await binDirOf(13)
const failed = []
for (const major of majors) {
  console.log(`# PostgreSQL ${major}`)
  const env = { ...process.env, PGTEST_BIN_DIR: await binDirOf(major), OLD_POSTGRES_BIN_DIR }
  if (spawnSync('npx', ['tap', '--reporter=terse'], { env, stdio: 'inherit' }).status !== 0)
    failed.push(major)
}
console.log(
  failed.length > 0
    ? `Failed on PostgreSQL ${failed.join(', ')}`
    : `Passed on PostgreSQL ${majors.join(', ')}`,
)
process.exitCode = failed.length > 0 ? 1 : 0

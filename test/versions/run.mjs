// Runs the suite on each major version of PostgreSQL that is named, or on all: node test/versions/run.mjs 14 18
// It leaves out the files that cannot depend on the version, which `npm test` covers.
import { spawnSync } from 'node:child_process'
import { globSync } from 'tinyglobby'
import { binDirOf } from '../support/versions.mjs'

/**
 * These start no server, choose their own, or test what happens in Node: processes, files, messages and the command.
 * What they ask of the server, the other files ask too. A new file runs unless it is listed.
 */
const SAME_ON_EVERY_VERSION = [
  'test/{config,docs,init,keeper,report,runners,serve,sql,text}/**',
  'test/cli/exec.test.mjs',
  'test/client/fake-timers.test.mjs',
  'test/gateway/{fuzz,order,pool,tls}.test.mjs',
  'test/migrators/{command-migrator,hash-files,libraries,old-pg-dump,printed-errors,sql-range}.test.mjs',
  'test/pool/{lease-life,processes,unawaited-work}.test.mjs',
  'test/safety/{advice,guard,login-name,migrators,poolers,redirect,tls}.test.mjs',
  'test/server/{lost-host,newer-version,platforms,postgres-option}.test.mjs',
  'test/template/{age,names}.test.mjs',
]

const files = globSync('test/**/*.test.mjs', { ignore: ['**/node_modules/**', ...SAME_ON_EVERY_VERSION] })
const majors = process.argv.length > 2 ? process.argv.slice(2) : ['14', '15', '16', '17', '18', '19']
const OLD_POSTGRES_BIN_DIR = await binDirOf(13)
const failed = []
for (const major of majors) {
  console.log(`# PostgreSQL ${major}`)
  const env = { ...process.env, PGTEST_BIN_DIR: await binDirOf(major), OLD_POSTGRES_BIN_DIR }
  if (spawnSync('npx', ['tap', '--reporter=terse', ...files], { env, stdio: 'inherit' }).status !== 0)
    failed.push(major)
}
console.log(
  failed.length > 0
    ? `Failed on PostgreSQL ${failed.join(', ')}`
    : `Passed on PostgreSQL ${majors.join(', ')}`,
)
process.exitCode = failed.length > 0 ? 1 : 0

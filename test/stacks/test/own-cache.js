// Node loads this before each test file. The files run side by side, and some of them watch which databases are reused,
// or read the last run's report. So each gets its own embedded server, keeper and reports.
import { tmpdir, userInfo } from 'node:os'
import { basename, join } from 'node:path'

const file = basename(process.argv[1], '.test.js')
process.env.PGTEST_CACHE_DIR = join(tmpdir(), `pgtest-stacks-${userInfo().uid}`, file)

import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { keepersIn, stopKeepersIn } from '../../test/support/processes.mjs'

/** Gives this process and its children a keeper and an embedded server of their own, to be watched. Linux only. */
export function ownKeeper() {
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-bench-'))
  fs.chmodSync(folder, 0o755)
  process.env.PGTEST_CACHE_DIR = folder
  let pid
  const proc = file => `/proc/${(pid ??= keepersIn(folder)[0])}/${file}`
  return {
    residentMb: () => /VmRSS:\s*(\d+)/.exec(fs.readFileSync(proc('status'), 'utf8'))[1] / 1024,
    openFiles: () => fs.readdirSync(proc('fd')).length,
    remove: () => stopKeepersIn(folder).then(() => fs.rmSync(folder, { recursive: true })),
  }
}

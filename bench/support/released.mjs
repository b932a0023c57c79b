import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../../test/support/processes.mjs'

const COMMIT = 'eadf37e'

/** The main entry of version 0.1, which is built from git under node_modules/.cache if need be. */
export function releasedEntry() {
  const folder = join(ROOT, 'node_modules/.cache', `pgtest-${COMMIT}`)
  const entry = join(folder, 'dist/index.js')
  if (fs.existsSync(entry)) return entry
  fs.mkdirSync(folder, { recursive: true })
  execFileSync('tar', ['-x', '-C', folder], {
    input: execFileSync('git', ['archive', COMMIT], { cwd: ROOT, maxBuffer: 2 ** 27 }),
  })
  execFileSync('npm', ['ci', '--silent'], { cwd: folder, stdio: ['ignore', 2, 2] })
  return entry
}

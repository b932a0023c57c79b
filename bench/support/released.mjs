import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { ROOT } from '../../test/support/processes.mjs'

/** The commit of each released version. */
const COMMITS = { 0.1: 'eadf37e', 0.2: '7955cc5', 0.3: '27b660c' }

/** The main entry of a released version, which is built from git under node_modules/.cache if need be. */
export function releasedEntry(version) {
  const commit = COMMITS[version]
  const folder = join(ROOT, 'node_modules/.cache', `pgtest-${commit}`)
  const entry = join(folder, 'dist/index.js')
  if (fs.existsSync(entry)) return entry
  fs.mkdirSync(folder, { recursive: true })
  execFileSync('tar', ['-x', '-C', folder], {
    input: execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 27 }),
  })
  execFileSync('npm', ['ci', '--silent'], { cwd: folder, stdio: ['ignore', 2, 2] })
  return entry
}

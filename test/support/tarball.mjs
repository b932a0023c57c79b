import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'

/**
 * The tarball that this script's argument names, or else one that is packed now and removed at exit. Packing rewrites
 * dist, so a script that runs beside other tests must be given its tarball.
 */
export function tarballToTest() {
  const [, , given] = process.argv
  if (given) return resolve(given)
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-pack-'))
  process.on('exit', () => fs.rmSync(folder, { recursive: true }))
  execFileSync('npm', ['pack', '--silent', '--pack-destination', folder], {
    cwd: new URL('../..', import.meta.url),
    stdio: ['ignore', 'ignore', 'inherit'],
  })
  return join(folder, fs.readdirSync(folder)[0])
}

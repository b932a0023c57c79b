// Installs the locked packages, and then the library as a user gets it: from a tarball.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { tarballToTest } from '../support/tarball.mjs'

const here = fileURLToPath(new URL('.', import.meta.url))
const npm = (cwd, ...args) =>
  execFileSync('npm', [...args, '--no-audit', '--no-fund', '--loglevel=error'], { cwd, stdio: 'inherit' })

function install(project, tarball) {
  const lock = fs.readFileSync(join(project, 'package-lock.json'), 'utf8')
  const installedLock = join(project, 'node_modules', '.installed-lock')
  if (!fs.existsSync(installedLock) || fs.readFileSync(installedLock, 'utf8') !== lock) {
    npm(project, 'ci', '--prefer-offline')
    fs.writeFileSync(installedLock, lock)
  }
  fs.rmSync(join(project, 'node_modules', 'pgtest-supervisor'), { recursive: true, force: true })
  npm(project, 'install', '--no-save', '--prefer-offline', tarball)
}

const tarball = tarballToTest()
for (const project of [here, join(here, 'older')]) install(project, tarball)

// Installs the locked packages, and then the library as a user gets it: from a tarball, packed just now.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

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

const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-pack-'))
try {
  npm(join(here, '..', '..'), 'pack', '--pack-destination', folder)
  const tarball = join(folder, fs.readdirSync(folder)[0])
  for (const project of [here, join(here, 'older')]) install(project, tarball)
} finally {
  fs.rmSync(folder, { recursive: true })
}

// Installs the locked packages, and then the library as a user gets it: from a tarball, packed just now.
import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const here = fileURLToPath(new URL('.', import.meta.url))
const npm = (cwd, ...args) =>
  execFileSync('npm', [...args, '--no-audit', '--no-fund', '--loglevel=error'], { cwd, stdio: 'inherit' })

const lock = fs.readFileSync(join(here, 'package-lock.json'), 'utf8')
const installedLock = join(here, 'node_modules', '.installed-lock')
if (!fs.existsSync(installedLock) || fs.readFileSync(installedLock, 'utf8') !== lock) {
  npm(here, 'ci', '--prefer-offline')
  fs.writeFileSync(installedLock, lock)
}

const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-pack-'))
try {
  npm(join(here, '..', '..'), 'pack', '--pack-destination', folder)
  fs.rmSync(join(here, 'node_modules', 'pgtest-supervisor'), { recursive: true, force: true })
  npm(here, 'install', '--no-save', '--prefer-offline', join(folder, fs.readdirSync(folder)[0]))
} finally {
  fs.rmSync(folder, { recursive: true })
}

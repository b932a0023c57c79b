// Runs cases.mjs against the packed package, on Windows or else under Debian's Wine: npm run test:windows
// An argument chooses the cases whose names match it.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ROOT } from '../support/processes.mjs'
import { npm } from './npm.mjs'
import { runUnderWine } from './wine.mjs'

const onWindows = process.platform === 'win32'
const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-windows-'))
// Many Windows users have a space in their home folder's name.
const project = join(folder, 'my app')
const args = ['cases.mjs', ...process.argv.slice(2)]

try {
  for (const name of ['bare', 'tasks', 'migrators', 'run.mjs']) {
    fs.cpSync(join(ROOT, 'examples', name), join(project, 'examples', name), { recursive: true })
  }
  fs.cpSync(join(ROOT, 'test/windows/project'), project, { recursive: true })
  npm(ROOT, 'pack', '--pack-destination', folder)
  const tarball = fs.readdirSync(folder).find(name => name.endsWith('.tgz'))
  npm(
    project,
    'install',
    '--ignore-scripts',
    ...(onWindows ? [] : ['--omit=optional']),
    join(folder, tarball),
  )
  process.exitCode = onWindows
    ? (spawnSync(process.execPath, args, { cwd: project, stdio: 'inherit' }).status ?? 1)
    : await runUnderWine(folder, project, args)
} finally {
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 10 })
}

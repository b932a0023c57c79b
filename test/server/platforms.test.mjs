import { spawn, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { dirname, join, relative } from 'node:path'
import t from 'tap'
import { remedyFor } from '../../dist/keeper/embedded/programs.js'
import { bundledDirectory } from '../../dist/shared/embedded/binaries.js'
import { whyUnrunnable } from '../../dist/shared/embedded/loader.js'
import { dump } from '../safety/dev.mjs'
import {
  filesIn,
  folderWith,
  project,
  ROOT,
  script,
  startNode,
  stopKeepersIn,
} from '../support/processes.mjs'
import { onLinux, withOwnMounts } from '../support/requirements.mjs'

const built = name => `require(${JSON.stringify(join(ROOT, 'dist', name))})`

/** A copy of a program whose header names another dynamic loader. */
function withLoader(t, program, loader) {
  const bytes = fs.readFileSync(program)
  const { 0: original, index } = /\/lib[\w/-]*\/ld[\w.-]+/.exec(bytes.toString('latin1', 0, 2048))
  bytes.write(loader.padEnd(original.length, '\0'), index)
  const copy = join(folderWith(t), 'program')
  fs.writeFileSync(copy, bytes, { mode: 0o755 })
  return copy
}

t.test('a program that exists, but gives ENOENT for want of its loader, is recognised', onLinux, async t => {
  const initdb = join(bundledDirectory(), 'initdb')
  const foreign = withLoader(t, initdb, '/lib/ld-linux-none.so')
  t.match(spawnSync(foreign).error, { code: 'ENOENT' })
  t.equal(whyUnrunnable(foreign), 'no loader')
  t.equal(whyUnrunnable(initdb), undefined)
})

t.test(
  "under a Node built for musl, the system's PostgreSQL is used, or the error names it",
  onLinux,
  async t => {
    const muslNode = withLoader(t, join(bundledDirectory(), 'initdb'), '/lib/ld-musl-x86_64.so.1')
    const find = setUp =>
      startNode([
        '-p',
        `process.execPath = ${JSON.stringify(muslNode)}; ${setUp}; ${built('shared/embedded/binaries.js')}.findBinaries().directory`,
      ])
    const system = folderWith(t, { initdb: '', pg_ctl: '', postgres: '' })
    t.match(await find(`process.env.PATH = ${JSON.stringify(system)}`), { stdout: `${system}\n` })
    t.match(await find("process.env.PATH = ''; require('node:fs').readdirSync = () => []"), {
      status: 1,
      stderr: /this system uses musl.*apk add postgresql/,
    })
  },
)

t.test('a platform that has no bundled package is not told to install one', async t => {
  const on = (platform, arch) =>
    startNode([
      '-e',
      `Object.defineProperties(process, { platform: { value: '${platform}' }, arch: { value: '${arch}' } })
      process.env.PATH = ''
      fs.readdirSync = () => []
      ${built('shared/embedded/binaries.js')}.findBinaries()`,
    ]).then(({ stderr }) => /^PgtestError.*/m.exec(stderr)[0])
  const arm = await on('win32', 'arm64')
  t.match(arm, /none is bundled for win32 on arm64.*install PostgreSQL for x64/)
  t.notMatch(arm, 'npm install')
  t.match(await on('freebsd', 'x64'), /none is bundled for freebsd on x64.*the system's own package/)
  t.match(await on('linux', 'ia32'), /linux-ia32 is not installed.*npm install --include=optional/)
})

t.test('with install scripts skipped and a noexec temp folder', withOwnMounts, async t => {
  const folder = folderWith(t, { 'temp/.keep': '' })
  const temp = join(folder, 'temp')
  const filter = path => !fs.lstatSync(path).isSymbolicLink() && !/\.a$|share$/.test(path)
  fs.cpSync(dirname(bundledDirectory()), join(folder, 'native'), { recursive: true, filter })

  const stage = (...noexec) => {
    const mounts = noexec.map(path => `mount --bind ${path} ${path} && mount -o remount,bind,noexec ${path}`)
    const code = `
      const bin = ${built('keeper/embedded/staging.js')}.runnable('${folder}/native/bin', '${temp}/user/server')
      process.stdout.write(child_process.execFileSync(bin + '/postgres', ['--version']))
      fs.rmSync(path.dirname(bin), { recursive: true })`
    const shell = ['sh', '-c', `${mounts.join(' && ')} && exec "$0" -e "$1"`]
    const env = { PATH: process.env.PATH, TMPDIR: temp }
    return spawnSync('unshare', ['--mount', ...shell, process.execPath, code], { env, encoding: 'utf8' })
  }
  t.match(stage(temp), { status: 0, stdout: /^postgres \(PostgreSQL\) 18/ }, 'another folder is used')
  t.match(stage('/tmp', '/var/tmp', temp), { status: 1, stderr: /noexec\. Set PGTEST_CACHE_DIR/ })
})

const AS_MACOS = "Object.defineProperty(process, 'platform', { value: 'darwin' })"

t.test(
  "on macOS, a server in the temp folder moves to the user's cache once it has stopped",
  onLinux,
  async t => {
    const { cwd } = project(t, { 'temp/.keep': '' })
    // The bundled package is chosen by platform, so the binaries are named outright.
    const PGTEST_BIN_DIR = bundledDirectory()
    const here = {
      cwd,
      env: { PGTEST_BIN_DIR, TMPDIR: join(cwd, 'temp'), XDG_CACHE_HOME: join(cwd, 'cache') },
    }
    const keep = `const db = await new Supervisor().acquire()
    await db.query("CREATE TABLE notes AS SELECT 'evidence' AS body")
    await db.keep()
    await db.release()
    process.stdout.write(db.directUrl)`
    const { stdout: url } = await script(keep, here)
    const placesAfterRun = async () => {
      const use = `${AS_MACOS}; await new Supervisor().ready()`
      t.match(await script(use, here), { status: 0 })
      t.ok((await dump(url)).includes('notes: evidence'))
      return filesIn(cwd, /-v1\/data$/).map(path => relative(cwd, path).split('/')[0])
    }
    t.strictSame(await placesAfterRun(), ['temp'], 'while it runs')
    await stopKeepersIn(cwd)
    t.strictSame(await placesAfterRun(), ['cache'])
  },
)

t.test("on macOS, a dead server's process id is known to have gone to another program", onLinux, async t => {
  const sleeper = join(folderWith(t), 'postgres')
  fs.copyFileSync('/bin/sleep', sleeper)
  const server = spawn(sleeper, ['600'])
  t.teardown(() => server.kill())
  const { stdout } = await startNode([
    '-p',
    `${AS_MACOS}; [process.pid, ${server.pid}].map(pid => ${built('shared/embedded/postmaster.js')}.mayBeAlive({ pid, startedAt: Date.now() })).join()`,
  ])
  t.equal(stdout, 'false,true\n')
})

const asRoot = process.getuid?.() === 0 ? {} : { skip: 'needs root' }

t.test(
  "as root on macOS, files go to nobody, whose id is -2, and not in a folder of root's own",
  asRoot,
  async t => {
    const folder = folderWith(t, { file: '', 'private/x': '' })
    fs.chmodSync(join(folder, 'private'), 0o700)
    const { stdout, stderr } = await startNode(
      [
        '-e',
        `Object.defineProperty(process, 'platform', { value: 'darwin' })
      const { giveToServer, SERVER_ACCOUNT } = ${built('shared/embedded/account.js')}
      giveToServer('file')
      process.stdout.write(child_process.execFileSync('id', ['-u'], SERVER_ACCOUNT))
      const directory = ${built('shared/embedded/directories.js')}.serverDirectory({ project: process.cwd() }, { id: 'x' })
      fs.rmdirSync(directory)
      console.log(path.dirname(directory))
      new (${built('keeper/embedded/programs.js')}.Programs)('bin', path.resolve('private'))`,
      ],
      { cwd: folder, env: { TMPDIR: join(folder, 'private'), XDG_CACHE_HOME: join(folder, 'cache') } },
    )
    t.equal(fs.statSync(join(folder, 'file')).uid, 2 ** 32 - 2)
    t.equal(stdout, `${2 ** 32 - 2}\n${folder}/cache/pgtest-0\n`)
    t.match(stderr, /"nobody", who cannot enter .*private\. Set PGTEST_CACHE_DIR/)
  },
)

t.test(
  "Windows's status for a missing DLL gets the command that installs the Visual C++ runtime",
  async t => {
    t.match(remedyFor(3_221_225_781), /Visual C\+\+ runtime.*winget install/)
    t.notMatch(remedyFor(1), 'Visual')
  },
)

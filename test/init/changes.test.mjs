import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { folderWith, ROOT, startNode } from '../support/processes.mjs'

const OLD = 'old\n'.repeat(1750)
const NEW = 'new\n'.repeat(1750)
const source = body => `
  const { Changes } = require(${JSON.stringify(join(ROOT, 'dist/cli/init/changes.js'))})
  const { lockProject } = require(${JSON.stringify(join(ROOT, 'dist/cli/init/lock.js'))})
  const changes = new Changes()
  const NEW = 'new\\n'.repeat(1750)
  ;(async () => { ${body} })().catch(error => { console.error(error.message); process.exit(1) })`
const run = (cwd, body) => startNode(['-e', source(body)], { cwd })
const read = (cwd, name) => fs.readFileSync(join(cwd, name), 'utf8')

t.test('a write that the system cuts short is reported, and leaves the old file whole', async t => {
  const cwd = folderWith(t, { config: OLD })
  const limited = 'unset NODE_V8_COVERAGE; ulimit -f 4; exec "$0" -e "$1"'
  const args = ['-c', limited, process.execPath, source("await changes.write('config', NEW)")]
  const { status, stderr } = spawnSync('sh', args, { cwd, encoding: 'utf8' })
  t.match({ status, stderr }, { status: 1, stderr: /could not write config, and left it as it was/ })
  t.equal(read(cwd, 'config'), OLD)
  t.same(fs.readdirSync(cwd), ['config'])
})

t.test('a file is whole at every moment of a write, and after Ctrl-C', async t => {
  const cwd = folderWith(t, { config: OLD })
  const writer = run(
    cwd,
    "for (;;) { await changes.write('config', NEW); await changes.undo(); console.log('.') }",
  )
  await writer.printed(/\./)
  const seen = new Set(Array.from({ length: 5000 }, () => read(cwd, 'config')))
  writer.child.kill('SIGINT')
  t.match(await writer, { signal: 'SIGINT' })
  t.ok([...seen, read(cwd, 'config')].every(text => text === OLD || text === NEW))
})

t.test('a file keeps its mode and its links, and an undo brings back what was there', async t => {
  const cwd = folderWith(t, { 'shared/config': OLD, linked: OLD })
  fs.chmodSync(join(cwd, 'shared/config'), 0o660)
  fs.symlinkSync('shared/config', join(cwd, 'config'))
  fs.linkSync(join(cwd, 'linked'), join(cwd, 'twin'))

  await run(cwd, "await changes.write('config', NEW); await changes.write('new', NEW); await changes.undo()")
  t.equal(read(cwd, 'config'), OLD)
  t.notOk(fs.existsSync(join(cwd, 'new')))

  await run(cwd, "await changes.write('config', NEW)")
  t.equal(read(cwd, 'shared/config'), NEW)
  t.equal(fs.readlinkSync(join(cwd, 'config')), 'shared/config')
  t.equal(fs.statSync(join(cwd, 'config')).mode & 0o777, 0o660)

  t.match(await run(cwd, "await changes.write('linked', NEW)"), { status: 1, stderr: /has a hard link/ })
  t.equal(read(cwd, 'linked'), OLD)
})

t.test('a second init in one folder is turned away, until the first has ended in any way', async t => {
  const cwd = folderWith(t)
  const first = run(cwd, "await lockProject(); console.log('locked'); setInterval(() => {}, 1000)")
  await first.printed(/locked/)
  t.match(await run(cwd, 'await lockProject()'), { status: 1, stderr: /^Another init is running/ })
  first.child.kill('SIGKILL')
  await first
  t.match(await run(cwd, 'await lockProject()'), { status: 0 })
})

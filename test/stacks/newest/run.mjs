// Runs the runners' tests on a current Node, with this folder's Vitest in place of the stacks' own.
import { execFileSync, spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { delimiter, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { newestNode } from '../../support/newest-node.mjs'

const FILES = ['runners', 'retain', 'isolation', 'other-databases', 'clients']

const here = fileURLToPath(new URL('.', import.meta.url))
const stacks = join(here, '..')
const bin = newestNode()
execFileSync('npm', ['ci', '--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error'], {
  cwd: here,
  stdio: 'inherit',
})

const vitest = join(stacks, 'node_modules/vitest')
const aside = join(here, 'node_modules/.vitest-of-the-stacks')
// If this is interrupted, the missing mark makes the next install start afresh.
const mark = join(stacks, 'node_modules/.installed-lock')
fs.renameSync(mark, `${mark}.aside`)
fs.renameSync(vitest, aside)
fs.symlinkSync(join(here, 'node_modules/vitest'), vitest)

const files = (process.argv.length > 2 ? process.argv.slice(2) : FILES).map(name => `test/${name}.test.js`)
const { status } = spawnSync(
  join(bin, 'node'),
  ['--test', '--import=./test/own-cache.js', '--test-concurrency=2', '--test-reporter=spec', ...files],
  {
    cwd: stacks,
    env: { ...process.env, PATH: bin + delimiter + process.env.PATH },
    stdio: 'inherit',
  },
)

fs.rmSync(vitest)
fs.renameSync(aside, vitest)
fs.renameSync(`${mark}.aside`, mark)
process.exitCode = status ?? 1

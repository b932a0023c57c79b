import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const ROOT = fileURLToPath(new URL('..', import.meta.url))

/** Only so that a runner that never exits fails the test. */
const GIVE_UP_MS = 180_000

/** The script of an installed command, so that it runs on the same Node as the tests. */
export const bin = name => fs.realpathSync(join(ROOT, 'node_modules', '.bin', name))

/** Runs Node until it exits by itself. `records` are what `write` in runners/steps.cjs noted. */
export async function node(args, env = {}) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-stacks-'))
  const record = join(folder, 'record')
  fs.writeFileSync(record, '')
  const inherited = Object.entries(process.env).filter(([name]) => !/^(NODE_TEST_|FORCE_COLOR)/.test(name))
  const child = spawn(process.execPath, args, {
    cwd: ROOT,
    env: { ...Object.fromEntries(inherited), NO_COLOR: '1', STACKS_RECORD: record, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: GIVE_UP_MS,
    killSignal: 'SIGKILL',
  })
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', chunk => (output += chunk))
  const [status] = await once(child, 'close')
  const lines = fs.readFileSync(record, 'utf8').split('\n').filter(Boolean)
  fs.rmSync(folder, { recursive: true })
  return { status, output, records: lines.map(line => JSON.parse(line)) }
}

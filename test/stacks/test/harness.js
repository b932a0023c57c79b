import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { queryAt } from '../../support/sql.mjs'

export const ROOT = fileURLToPath(new URL('..', import.meta.url))
/** The package that has the older runners, and NestJS. */
export const OLDER = join(ROOT, 'older')

/** A runner that never exits fails its test after this long. */
const GIVE_UP_MS = 180_000

/** Extra certificates would triple the time that each Node takes to start, and nothing here leaves the machine. */
const NOT_INHERITED = /^(NODE_TEST_|FORCE_COLOR|NODE_EXTRA_CA_CERTS)/

/** The script of an installed command, so that it runs on the same Node as the tests. */
export const bin = (name, project = ROOT) => fs.realpathSync(join(project, 'node_modules', '.bin', name))

/** Bun's and Deno's programs are in a package for each platform. Their install scripts, which link them, are not run. */
export function runtime(name) {
  const [scope, file] = name === 'bun' ? ['@oven', 'bin/bun'] : ['@deno', 'deno']
  const folder = join(ROOT, 'node_modules', scope)
  return join(folder, fs.readdirSync(folder).sort()[0], file)
}

/** A folder of files that lasts as long as the test `t`. It is inside `parent`, so that it finds those packages. */
export function scratch(t, files = {}, parent = ROOT) {
  fs.mkdirSync(join(parent, 'scratch'), { recursive: true })
  const folder = fs.mkdtempSync(join(parent, 'scratch', 'project-'))
  t.after(() => fs.rmSync(folder, { recursive: true, force: true }))
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(folder, name)), { recursive: true })
    fs.writeFileSync(join(folder, name), text)
  }
  return folder
}

export const node = (args, env, cwd) => run(process.execPath, args, env, cwd)

/** Runs a program until it exits by itself. `records` are what `record` in runners/steps.cjs noted. */
export async function run(program, args, env = {}, cwd = ROOT) {
  const folder = fs.mkdtempSync(join(tmpdir(), 'pgtest-stacks-'))
  const record = join(folder, 'record')
  fs.writeFileSync(record, '')
  const inherited = Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name))
  const child = spawn(program, args, {
    cwd,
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

/** The rows of the databases that a run says it has kept on `server` for tests whose names have "fails" in them. */
export async function keptRows(server, { output }) {
  const rows = []
  for (const [, name, test] of output.matchAll(/kept (pgtest_\w+) for (.*)/g)) {
    assert.match(test, /^the test "[^"]*fails/)
    const [{ label }] = await server.query(
      `SELECT shobj_description(oid, 'pg_database') AS label FROM pg_database WHERE datname = $1`,
      [name],
    )
    assert.match(label, /"kept"/)
    rows.push(...(await queryAt(server.urlFor('postgres', name), 'SELECT email FROM users')))
  }
  return rows.map(row => row.email).sort()
}

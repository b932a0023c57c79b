// The two versions of the package, for the files that check.mjs runs in the released samples' project.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

const { RELEASED, SAMPLES } = process.env
const releasedHelpers = name => import(pathToFileURL(join(RELEASED, 'test/support', name)))

export const { startPrivateServer } = await releasedHelpers('private-server.mjs')
const processes = await releasedHelpers('processes.mjs')
export const { startNode, stopKeepersIn } = processes

/** A project with an embedded server of its own, removed when the test ends. */
export const projectOf = t => processes.project({ teardown: fn => t.after(fn) })

/** What a process has printed, if it has succeeded. */
export async function outputOf(running) {
  const { status, stdout, stderr } = await running
  assert.equal(status, 0, stderr)
  return stdout
}

function versionAt(root) {
  return {
    root,
    script: (body, options) => startNode(processes.scriptArgs(body, join(root, 'dist/index.js')), options),
    command: (args, options) => startNode([join(root, 'dist/cli/main.js'), ...args], options),
  }
}

export const released = versionAt(RELEASED)
export const current = versionAt(join(SAMPLES, 'node_modules/pgtest-supervisor'))

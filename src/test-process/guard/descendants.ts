// Passes a guard on to the processes and threads that guarded code starts. Each of them loads `preload.js` first, which
// finds the orders that were left for it here.
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { getEnvironmentData } from './builtins.js'
import type { Rule } from './rule.js'

/** It holds a child's orders. A child that is given it empty, as the keeper is, is not guarded. */
const VARIABLE = 'PGTEST_GUARD'
const PRELOAD = join(__dirname, 'preload.js')
const THREAD_MAIN = join(__dirname, 'thread-main.js')
/** Between the double quotes of NODE_OPTIONS, a backslash escapes the next character. */
const FLAG = `--require "${PRELOAD.replace(/["\\]/g, '\\$&')}"`
/** Node's permission model would refuse to read our preload, and the child would not start. */
const UNDER_PERMISSIONS = /(^|\s)--(experimental-)?permission(\s|$)/

export interface Orders {
  readonly rule: Rule
  /** The file in which to report other databases. */
  readonly log: string
}

/** What Node is about to start a process with. */
export interface SpawnRequest {
  readonly args?: readonly string[]
  envPairs?: string[]
}

/** The message by which Node tells a new worker thread what to run. */
export interface ThreadRequest {
  readonly type?: string
  /** False if `filename` is a file's path. Otherwise it says what kind of code or URL that is. */
  readonly doEval: string | false
  filename: string
  argv?: string[]
  environmentData?: Map<unknown, unknown>
}

/** The variables that guard a child. Our flag goes last, since an earlier one may be what lets Node find our file. */
export function variablesFor(orders: Orders, nodeOptions = ''): Record<string, string> {
  const NODE_OPTIONS = nodeOptions.includes(FLAG) ? nodeOptions : `${nodeOptions} ${FLAG}`
  return { [VARIABLE]: JSON.stringify(orders), NODE_OPTIONS }
}

export function guardProcess(request: SpawnRequest, orders: () => Orders): void {
  const { envPairs = [] } = request
  if (envPairs.includes(`${VARIABLE}=`)) return
  const own = envPairs.find(pair => pair.startsWith('NODE_OPTIONS='))?.slice('NODE_OPTIONS='.length)
  if (UNDER_PERMISSIONS.test([own, ...(request.args ?? [])].join(' '))) return
  const added = variablesFor(orders(), own)
  request.envPairs = [
    ...envPairs.filter(pair => !Object.hasOwn(added, pair.slice(0, pair.indexOf('=')))),
    ...Object.entries(added).map(([name, value]) => `${name}=${value}`),
  ]
}

/** Node reads NODE_OPTIONS for a thread only if that has options of its own, so the thread's script is wrapped. */
export function guardThread(request: ThreadRequest, orders: () => Orders): void {
  const { doEval, filename: script } = request
  if (doEval === 'internal') return
  request.environmentData = new Map([
    ...(request.environmentData ?? []),
    [VARIABLE, JSON.stringify(orders())],
  ])
  const importing = `import ${JSON.stringify(pathToFileURL(PRELOAD))};`
  if (!doEval) {
    request.argv = [script, ...(request.argv ?? [])]
    request.filename = THREAD_MAIN
  } else if (doEval === 'data-url') {
    request.filename = `data:text/javascript,${encodeURIComponent(`${importing}import ${JSON.stringify(script)}`)}`
  } else if (doEval.startsWith('module') || hasModuleSyntax(script)) {
    request.filename = importing + script
  } else {
    const loading = `;require(${JSON.stringify(PRELOAD)});`
    request.filename = script.replace(/^(#!.*\n)?(\s*(['"])use strict\3)?/, opening => opening + loading)
  }
}

/** Node 22 and later run such code as an ES module, though it was given as a script. */
function hasModuleSyntax(code: string): boolean {
  try {
    return !new (require('node:vm') as typeof import('node:vm')).Script(code)
  } catch (error) {
    return /\b(import|export|await)\b/.test(String(error))
  }
}

/** This thread's orders, if it has any. The variables are put back as the parent gave them. */
export function takeOrders(): Orders | undefined {
  const { env } = process
  const text = (getEnvironmentData(VARIABLE) as string | undefined) ?? env[VARIABLE]
  if (env[VARIABLE]) delete env[VARIABLE]
  if (env.NODE_OPTIONS?.includes(FLAG)) {
    env.NODE_OPTIONS = env.NODE_OPTIONS.replace(` ${FLAG}`, '')
    if (env.NODE_OPTIONS === '') delete env.NODE_OPTIONS
  }
  return text ? JSON.parse(text) : undefined
}

// A child process that is given no `env` should inherit `process.env` as the test sees it. Under Jest and Bun it
// inherits the variables that the process began with, which name the developer's own database.
import { runInThisContext } from 'node:vm'
import { applyRedirection, type Redirection } from '../../shared/config/redirect.js'

/** By name, the value that a variable of the real process had before we set it. */
type Saved = Map<string, string | undefined>
type Spawn = (command: unknown, options?: object) => unknown

/** It is on the real process, since each of Jest's test files has its own copy of this module. */
const SAVED = Symbol.for('pgtest-supervisor.saved-variables')
const PATCHED = Symbol.for('pgtest-supervisor.inherits')

/** Makes the change in this process's variables, and in those that its children get. */
export function redirectProcess(change: Redirection): void {
  applyRedirection(change)
  patchBun()
  const real = realProcess()
  if (!real) return
  const saved: Saved = Reflect.get(real, SAVED) ?? new Map()
  Reflect.set(real, SAVED, saved)
  for (const name of [...change.remove, ...Object.keys(change.set)]) {
    if (!saved.has(name)) saved.set(name, real.env[name])
  }
  applyRedirection(change, real.env)
}

/**
 * Jest makes each file's variables from the real ones, and its next file may be of a project that has no set-up of
 * ours. So the real ones are put back when a file ends. `alsoHere` is for the next file, if the last one never ended.
 */
export function restoreRealProcess({ alsoHere = false } = {}): void {
  const real = realProcess()
  const saved: Saved | undefined = real && Reflect.get(real, SAVED)
  for (const [name, value] of saved ?? []) {
    const inherited = alsoHere && process.env[name] === real?.env[name]
    for (const { env } of inherited ? [real as NodeJS.Process, process] : [real as NodeJS.Process]) {
      if (value === undefined) delete env[name]
      else env[name] = value
    }
  }
  saved?.clear()
}

/** Node's own `process`, if the one that tests see is a copy with other variables. */
function realProcess(): NodeJS.Process | undefined {
  const real: NodeJS.Process | undefined = runInThisContext('globalThis.process')
  return real?.env && real.env !== process.env ? real : undefined
}

function patchBun(): void {
  const bun: Record<string, Spawn> | undefined = Reflect.get(globalThis, 'Bun')
  for (const name of bun ? ['spawn', 'spawnSync'] : []) {
    const spawn = bun?.[name] as Spawn
    if (PATCHED in spawn) continue
    const withEnv = (options?: { env?: object }): object => ({ ...options, env: options?.env ?? process.env })
    const patched: Spawn = (command, options) =>
      Array.isArray(command) ? spawn(command, withEnv(options)) : spawn(withEnv(command as object))
    Reflect.set(bun as object, name, Object.assign(patched, { [PATCHED]: true }))
  }
}

// Node's own modules, as they are whatever a test has mocked. Under Jest, `require` gives a test's mock of a module, and
// a spy replaces a function in the real one. So each function is taken here, when the guard is first loaded.

function builtin<Module>(name: string): Module {
  return (process.getBuiltinModule?.(name) ?? require(name)) as Module
}

export const { ChildProcess } = builtin<typeof import('node:child_process')>('node:child_process')
export const { getEnvironmentData, MessagePort } =
  builtin<typeof import('node:worker_threads')>('node:worker_threads')
export const { closeSync, constants, openSync, readFileSync, rmSync, statSync, writeSync } =
  builtin<typeof import('node:fs')>('node:fs')
export const TEMP_FOLDER: string = builtin<typeof import('node:os')>('node:os').tmpdir()

// The thread that runs node-pg-migrate. It posts a message on success; a failure is the worker's error event.
import { pathToFileURL } from 'node:url'
import { inspect } from 'node:util'
import { parentPort, workerData } from 'node:worker_threads'
import { blame, blameLoading } from './blame.js'
import { loadModule } from './load-module.js'

type Runner = (options: object) => Promise<unknown>

async function main(): Promise<void> {
  const library = await loadModule<{ runner?: Runner; default: Runner }>(workerData.library)
  // In node-pg-migrate 6, the runner is only the default export.
  const runner = library.runner ?? library.default
  // The library logs each statement on stdout, and its errors do not say which migration failed.
  let migration: string | undefined
  const log = (line: string): void => {
    migration = /^### MIGRATION (.*) \(UP\) ###/.exec(line)?.[1] ?? migration
  }
  await runner({ ...workerData.options, log }).catch(error => {
    if (migration) throw blame(migration, error)
    const file = fileNamedIn(inspect(error))
    throw file ? blameLoading(file, error) : error
  })
  parentPort?.postMessage('done')
}

/** Only the stack of an error's cause shows which file could not be loaded. */
function fileNamedIn(stack: string): string | undefined {
  const files: string[] = workerData.files
  return files.find(file => stack.includes(`${file}:`) || stack.includes(`${pathToFileURL(file)}:`))
}

// Thrown outside the promise, so that it does not depend on --unhandled-rejections.
main().catch(error =>
  process.nextTick(() => {
    throw error
  }),
)

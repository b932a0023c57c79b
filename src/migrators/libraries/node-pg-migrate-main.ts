// The thread that runs node-pg-migrate. It posts a message on success; a failure is the worker's error event.
import { parentPort, workerData } from 'node:worker_threads'
import { messageOf } from '../../errors.js'
import { loadModule } from './load-module.js'

async function main(): Promise<void> {
  const { runner } = await loadModule<{ runner(options: object): Promise<unknown> }>(workerData.library)
  // The library logs each statement on stdout, and its errors do not say which migration failed.
  let migration: string | undefined
  const log = (line: string): void => {
    migration = /^### MIGRATION (.*) \(UP\) ###/.exec(line)?.[1] ?? migration
  }
  await runner({ ...workerData.options, log }).catch(error => {
    throw migration ? new Error(`${migration}: ${messageOf(error)}`, { cause: error }) : error
  })
  parentPort?.postMessage('done')
}

// Thrown outside the promise, so that it does not depend on --unhandled-rejections.
main().catch(error =>
  process.nextTick(() => {
    throw error
  }),
)

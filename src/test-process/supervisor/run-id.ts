import { isMainThread } from 'node:worker_threads'
import type { RunId } from '../../shared/link/protocol.js'
import { isRunning } from '../../shared/support/is-running.js'
import { epochMs } from '../../shared/support/time.js'

export interface ThisRun extends RunId {
  /** `wrapped` is under `pgtest run`. A `lone` process is a whole run. */
  readonly kind: 'wrapped' | 'runner' | 'lone'
}

/** The value of PGTEST_RUN_ID that makes a run last for as long as this process. */
export function newRunId(): string {
  return `${process.pid}-${epochMs()}`
}

/** The run that this process belongs to. `named` is the value of PGTEST_RUN_ID, which counts while its wrapper lives. */
export function thisRun(named: string | undefined): ThisRun {
  const wrapper = Number(/^(\d+)-/.exec(named ?? '')?.[1]) || undefined
  if (named && (!wrapper || isRunning(wrapper))) return { kind: 'wrapped', id: named, pid: wrapper }
  // tap and node:test mark their children. Jest, Vitest, Mocha and Playwright fork theirs with a channel, or use threads.
  const { TAP_CHILD_ID, NODE_TEST_CONTEXT } = process.env
  const child = Boolean(TAP_CHILD_ID || NODE_TEST_CONTEXT || process.connected)
  const pid = child ? process.ppid : process.pid
  return { kind: child || !isMainThread ? 'runner' : 'lone', id: String(pid), pid }
}

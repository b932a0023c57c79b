import { performance } from 'node:perf_hooks'
import timers from 'node:timers'
import { PgtestError } from '../../errors.js'

// Taken at import, so that a test's fake timers never reach them.
const { setTimeout, clearTimeout, setImmediate } = timers
const { hrtime } = process
export const { nextTick } = process

/** Milliseconds on a clock that only moves forward. */
export const now: () => number = performance.now.bind(performance)

/** `Date.now()`, which tests also fake. */
export function epochMs(): number {
  return Math.round(performance.timeOrigin + now())
}

/** As `now`, but the same in every process of Node on this machine. */
export function machineNow(): number {
  const [seconds, nanoseconds] = hrtime()
  return seconds * 1000 + nanoseconds / 1e6
}

/** Resolves when this process has read all that had reached it, and has written whatever follows at once from that. */
export async function turn(): Promise<void> {
  // The first may come before any reading, and postgres.js puts a write off until after the second.
  for (let count = 0; count < 3; count++) await new Promise(resolve => setImmediate(resolve))
}

export function sleep(ms: number): Promise<void> {
  return new Promise(resolve => setTimeout(resolve, ms))
}

/** Calls `action` later, if the process is still there. Returns a function that cancels it. */
export function later(ms: number, action: () => void): () => void {
  const timer = setTimeout(action, ms).unref()
  return () => clearTimeout(timer)
}

/** As `later`, but the process waits for it. */
export function surelyLater(ms: number, action: () => void): () => void {
  const timer = setTimeout(action, ms)
  return () => clearTimeout(timer)
}

const TICK_MS = 1000
const LAST_CHANCE_MS = 200

/**
 * As `later`, but it counts only the time for which this process has been running. A debugger or a blocked event
 * loop delays one tick, and does not use the time up.
 */
function afterRunningFor(ms: number, action: () => void): () => void {
  let cancel: () => void
  const tick = (leftMs: number): void => {
    // The last, short tick lets an answer be read that arrived while the process was stopped.
    cancel =
      leftMs > 0
        ? later(Math.min(leftMs, TICK_MS), () => tick(leftMs - TICK_MS))
        : later(LAST_CHANCE_MS, action)
  }
  tick(ms)
  return () => cancel()
}

/** `work`, or a TIMEOUT error that says what was awaited. It does not hold the process open. */
export function within<T>(ms: number, awaited: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = afterRunningFor(ms, () =>
      reject(new PgtestError('TIMEOUT', `Waited ${ms / 1000} s for ${awaited}.`)),
    )
    work.then(resolve, reject).then(cancel)
  })
}

/** Waits for `work` to settle, but no longer than `ms`. Never rejects. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise(resolve => {
    const cancel = later(ms, resolve)
    const done = (): void => resolve(cancel())
    work.then(done, done)
  })
}

/** Asks, at growing intervals, until the answer is truthy or `ms` have passed. Returns the last answer. */
export async function poll<T>(ms: number, ask: () => T | Promise<T>): Promise<T> {
  const deadline = now() + ms
  for (let pauseMs = 1; ; pauseMs = Math.min(pauseMs * 2, 50)) {
    const lastTry = now() >= deadline
    const answer = await ask()
    if (answer || lastTry) return answer
    await sleep(pauseMs)
  }
}

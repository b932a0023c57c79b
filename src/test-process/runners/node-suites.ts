import { createHook } from 'node:async_hooks'
import type { Path, ResetSchedule } from './reset-schedule.js'

/** Node's private class for a test, a suite, a hook and the root that holds a file's tests. */
interface Test {
  readonly parent: Test | null
  runHook(name: string, args: { readonly ctx: { readonly error?: unknown } }): Promise<void>
}

interface Suites {
  /** False if this version of Node is not built as we expect. Then every test seems to be at the top level. */
  readonly areKnown: boolean
  /** The file and the suites that hold the test with this context. */
  around(context: object): Path
}

const FILE: Path = [{ kind: 'file', id: 'file' }]

/**
 * Tells the schedule when each suite starts and ends. node:test has no hook or event for that in the test's own
 * process, so this wraps the method that runs a suite's hooks. `addHook` must add a hook, which shows us the class.
 */
export function followSuites(schedule: ResetSchedule, addHook: () => void): Suites {
  const prototype = testPrototype(addHook)
  const parents = new WeakMap<object, Test>()
  if (prototype) {
    const { runHook } = prototype
    prototype.runHook = async function (name, args) {
      if (name === 'beforeEach') parents.set(args.ctx, this)
      if (name === 'afterEach' && args.ctx.error) await schedule.bodyFailed(args.ctx)
      if (name === 'before' && isSuite(this)) await schedule.start(pathOf(this))
      try {
        await runHook.call(this, name, args)
      } finally {
        if (name === 'after' && isSuite(this)) await schedule.end(this)
      }
    }
  }
  return { areKnown: prototype !== undefined, around: context => pathOf(parents.get(context)) }
}

/** A hook is an async resource, so `async_hooks` is given it when it is made. */
function testPrototype(addHook: () => void): Test | undefined {
  let found: object | null = null
  const observer = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Test') found = resource
    },
  }).enable()
  try {
    addHook()
  } finally {
    observer.disable()
  }
  while (found && !Object.hasOwn(found, 'runHook')) found = Object.getPrototypeOf(found)
  return (found as Test | null) ?? undefined
}

/** A test that holds subtests is left out. It is still running, so they share its database and are not reset. */
function pathOf(test: Test | null | undefined): Path {
  if (!test) return FILE
  return isSuite(test) ? [...pathOf(test.parent), { kind: 'block', id: test }] : pathOf(test.parent)
}

function isSuite(test: Test): boolean {
  return test.constructor.name === 'Suite'
}

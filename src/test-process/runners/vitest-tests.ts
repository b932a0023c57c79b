import { messageOf } from '../../errors.js'
import { hasFailed, hasRetriesLeft } from '../supervisor/scope/vitest.js'
import type { GlobalLease } from './global-lease.js'
import { watchDefinitions, watchFixture } from './lasting-fixtures.js'
import { extendRunner, pathOf, type Task, type Vitest, workerConfig } from './vitest-runner.js'

/** Everything that our hooks wait for has a limit of its own. */
export const NO_TIME_LIMIT = 0

/** By lease, the attempts that are over but for the clean-up of their `aroundEach` hooks' fixtures. */
const ending = new WeakMap<GlobalLease, Set<Task>>()

/** Tells the lease when each attempt at a test starts and ends. `checkRunner` throws if the runner will not do. */
export async function followTests(
  vitest: Vitest,
  lease: GlobalLease,
  isFollowing: () => boolean,
  checkRunner: () => void,
): Promise<void> {
  const start = async (task: Task): Promise<void> => {
    checkRunner()
    await lease.beforeTest([...pathOf(task.suite ?? task.file), { kind: 'test', id: task }], task.name)
  }
  const end = (task: Task): Promise<void> =>
    lease.afterTest(task, { failed: hasFailed(task), retried: hasRetriesLeft(task) })
  const over = ending.get(lease) ?? (await followEnds(vitest, lease))

  if (!vitest.aroundEach) {
    return vitest.beforeEach(({ task, onTestFinished }) => {
      onTestFinished(() => end(task), NO_TIME_LIMIT)
      return start(task)
    }, NO_TIME_LIMIT)
  }
  // It is the first such hook, and so the outermost.
  vitest.aroundEach(async (runTest, { task }) => {
    if (over.delete(task)) await lease.afterTest(task, { failed: false })
    await start(task)
    await runTest()
    // Vitest does not tell its runner of the end of a test that has skipped itself.
    if (isFollowing() && task.result?.state !== 'skip') over.add(task)
    else await end(task)
  }, NO_TIME_LIMIT)
}

async function followEnds(vitest: Vitest, lease: GlobalLease): Promise<Set<Task>> {
  const over = new Set<Task>()
  ending.set(lease, over)
  await extendRunner(vitest, 'onTaskFinished', async (task, original) => {
    if (hasFailed(task) && !hasRetriesLeft(task)) await lease.schedule.bodyFailed(task)
    await original()
  })
  await extendRunner(vitest, 'onAfterRunTask', async (task, original) => {
    const { result } = task
    if (result && over.delete(task)) {
      await lease.afterTest(task, { failed: result.state === 'fail' }).catch(error => {
        const { name, stack, code } = error
        const failure = { name, message: messageOf(error), stack, code }
        for (const failed of [result, ...(result.attempts?.slice(-1) ?? [])])
          Object.assign(failed, { state: 'fail', errors: [...(failed.errors ?? []), failure] })
      })
    }
    await original()
  })
  watchFixturesOf(vitest.test, lease)
  return over
}

/** Each `test.extend` gives a new `test`, with an `extend` of its own. */
function watchFixturesOf(test: Vitest['test'], lease: GlobalLease): Vitest['test'] {
  const watch: Parameters<typeof watchDefinitions>[1] = (fixture, name, scope) => {
    const spansFiles = scope === 'worker' && workerConfig().isolate === false
    const remedy = `${spansFiles ? "give it scope: 'file', and " : ''}set it up before the first test, by adding this at the top level of the file: test.beforeAll(({ ${name} }) => {})`
    return watchFixture(fixture, { name, lasts: spansFiles ? 'root' : 'file', remedy }, () => lease.schedule)
  }
  const { extend } = test
  test.extend = function (first, ...rest) {
    if (typeof first !== 'string')
      return watchFixturesOf(extend.call(this, watchDefinitions(first, watch), ...rest), lease)
    const [options, fixture] = rest
    const definition = watchDefinitions({ [first]: [fixture, options] }, watch)[first] as unknown[]
    return watchFixturesOf(
      extend.call(this, first, ...(rest.length === 2 ? [options, definition[0]] : rest)),
      lease,
    )
  }
  return test
}

// A fixture whose scope is a file or a worker is set up when a test first uses it. Its rows would go with that test.
import type { LastingFixture, ResetSchedule } from './reset-schedule.js'

type Fixture = (...args: unknown[]) => unknown

const watched = new WeakSet<Fixture>()

/** The same fixture, but it warns if it writes rows that a reset will take away while it lives on. */
export function watchFixture(
  fixture: Fixture,
  about: LastingFixture,
  scheduleNow: () => ResetSchedule | undefined,
): Fixture {
  if (watched.has(fixture)) return fixture
  const watching = new Proxy(fixture, {
    // Runners read a fixture's needs from its source.
    get: (target, key) => (key === 'toString' ? () => target.toString() : Reflect.get(target, key)),
    async apply(target, self, [needs, use, ...rest]) {
      const check = await scheduleNow()?.watchRowsOf(about)
      const isCallback = typeof use === 'function'
      const checkThenUse = async (value: unknown): Promise<unknown> => {
        await check?.()
        return use(value)
      }
      const result = await target.call(self, needs, isCallback ? checkThenUse : use, ...rest)
      // Vitest's other form of a fixture returns its value.
      if (!isCallback) await check?.()
      return result
    },
  })
  watched.add(watching)
  return watching
}

/** In an object of definitions, as `test.extend` takes it, replaces each that has one of these scopes. */
export function watchDefinitions(
  definitions: Record<string, unknown>,
  watch: (fixture: Fixture, name: string, scope: string) => Fixture,
): Record<string, unknown> {
  const entries = Object.entries(definitions).map(([name, definition]) => {
    const [fixture, options] = Array.isArray(definition) ? definition : []
    const isLasting = typeof fixture === 'function' && /^(file|worker)$/.test(options?.scope)
    return [name, isLasting ? [watch(fixture, name, options.scope), options] : definition]
  })
  return Object.fromEntries(entries)
}

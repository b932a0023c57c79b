// Playwright sets up a worker fixture when a test first needs it. If that fixture signs up a user, the rows would be
// reset with that one test, while the fixture's cookie lived on. So each worker fixture that needs the server or the
// database is set up when the worker starts, before the checkpoint that every test starts from. Playwright does not
// let an override change a fixture's `auto` option, so we add an automatic fixture that depends on the user's.

/** What one call of `test.extend` was given. */
type Definitions = Record<string, unknown>

const OURS = '_pgtest'

/** Adds those automatic fixtures. `extensions` are in the order of their `extend` calls. A second call adds nothing. */
export function startLoginsWithWorker(extensions: readonly Definitions[]): void {
  if (!extensions.some(definitions => `${OURS}Server` in definitions)) return
  const needs = new Map<string, string[]>()
  for (const definitions of extensions) {
    for (const [name, definition] of Object.entries(definitions)) {
      const [fixture, options] = Array.isArray(definition) ? definition : [definition]
      // An override that has no options keeps the scope of what it overrides.
      if (typeof fixture !== 'function' || (options?.scope !== 'worker' && !needs.has(name))) continue
      needs.set(name, [...(needs.get(name) ?? []), ...needsOf(fixture)])
    }
    // A loop over a Set also visits what is added on the way.
    const writers = new Set(['serverUrl', 'db'])
    for (const writer of writers) for (const [name, its] of needs) if (its.includes(writer)) writers.add(name)
    for (const name of writers) {
      if (name in definitions && !name.startsWith(OURS)) definitions[`${OURS}Needs_${name}`] ??= needing(name)
    }
  }
}

/** Playwright reads a fixture's needs from the pattern in its first parameter, so that is where they are. */
function needsOf(fixture: unknown): string[] {
  const source = String(fixture).replace(/\/\*[\s\S]*?\*\/|\/\/.*/g, '')
  return /\(\s*\{([^}]*)/.exec(source)?.[1]?.match(/[\p{ID_Continue}$]+/gu) ?? []
}

function needing(name: string): unknown {
  const fixture = (_: object, use: () => Promise<void>): Promise<void> => use()
  fixture.toString = () => `({ ${name} }, use) => use()`
  return [fixture, { scope: 'worker', auto: true, box: true }]
}

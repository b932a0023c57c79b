import { PACKAGE } from '../project/project.js'
import { webServerOf } from '../runners/playwright.js'
import { RUNNERS, type Runner } from '../runners/runners.js'
import type { Survey } from '../survey.js'
import type { Decisions, Files } from './files.js'
import { type Code, commented, Style } from './style.js'

const NEON = '@neondatabase/serverless'
const RETAIN =
  "Each test starts from what the migrations and its beforeAll hooks left. With 'all', a file's tests share rows."
const SHARED_ROWS = commented(
  'What the hooks before the first test have written is kept for all the tests.',
  'let sharedRows',
)
/** With --import, Node hands even a CommonJS test to its ESM loader, which knows nothing of ts-node's hook in `require`. */
const AS_COMMONJS =
  "data:text/javascript,export function load(url, context, next) { if (!url.endsWith('.ts')) return next(url); return { format: 'commonjs', shortCircuit: true } }"

/** The text of the file that the runner loads. */
export function setUpText(
  survey: Survey,
  { setUpFile = '', supervisorFile }: Files,
  { login }: Decisions,
): string {
  const { runner, startsServer, project, main } = survey
  const style = new Style(survey, setUpFile)
  const { entry = '' } = RUNNERS[runner]
  const hasOwnEntryPoint = entry !== 'globalDatabase'
  const server = webServerOf(survey)
  const options = [
    hasOwnEntryPoint && `retain: ${style.literal('beforeAll')}`,
    // An attached database has no Supervisor to take this from.
    startsServer && `otherDatabases: ${style.literal('refuse')}`,
    login && 'env',
    server && `server: ${style.literal(server)}`,
  ].filter(Boolean)
  const call = `${entry}(${startsServer ? 'attachDatabase()' : 'supervisor'}${options.length > 0 ? `, { ${options.join(', ')} }` : ''})`

  // Playwright's application runs in another process, which `redirectNeon` does not reach.
  const hasNeon = project.uses(NEON) && runner !== 'playwright'
  const isNodeItself = runner === 'node' || runner === 'tap' || runner === 'mocha'
  // The driver's two builds each have their own `neonConfig`, so it must be loaded as the application loads it.
  const requiresNeon = hasNeon && isNodeItself && !project.isModule
  const neonConfig = requiresNeon
    ? `createRequire(import.meta.url)(${style.literal(NEON)}).neonConfig`
    : 'neonConfig'
  const neon =
    hasNeon &&
    commented("Sends the queries of Neon's driver to the test database.", `await redirectNeon(${neonConfig})`)
  const hasTsNode = main.answer?.projects[0]?.setUpFiles.some(name => name.startsWith('ts-node/register'))
  const needsHook = hasTsNode && isNodeItself && runner !== 'mocha' && !project.isModule

  const imports = [
    (needsHook || requiresNeon) &&
      style.import([requiresNeon && 'createRequire', needsHook && 'register'], 'node:module'),
    runner === 'bun' && style.import(['afterEach'], 'bun:test'),
    runner === 'cucumber' && style.import(['After', 'Before'], '@cucumber/cucumber'),
    hasNeon && !requiresNeon && style.import(['neonConfig'], NEON),
    runner === 'playwright' && style.import(['test as base'], '@playwright/test'),
    startsServer && style.import(['attachDatabase'], PACKAGE),
    style.import([entry], hasOwnEntryPoint ? `${PACKAGE}/${runner}` : PACKAGE),
    hasNeon && style.import(['redirectNeon'], `${PACKAGE}/neon`),
    runner === 'tap' && `import t from ${style.literal('tap')}`,
    (!startsServer || Boolean(login)) &&
      style.import([login && 'env', !startsServer && 'supervisor'], `./${supervisorFile}`),
  ]
  return style.file(
    imports,
    [
      needsHook &&
        commented(
          'Leaves TypeScript to ts-node, as Node does without --import.',
          `register(${style.literal(AS_COMMONJS)})`,
        ),
    ],
    [runner !== 'jest' && neon],
    statementsFor(runner, style, call, neon),
  )
}

/** The statements that lease a database, and have it reset. */
function statementsFor(runner: Runner, style: Style, call: string, neon: Code): string[] {
  const checkpoint = `async () => ${style.body(['if (!sharedRows) sharedRows = await db.checkpoint()'])}`
  switch (runner) {
    case 'jest':
      return [
        commented(
          RETAIN,
          `module.exports = ${neon ? `async () => ${style.body([neon, `await ${call}`])}` : `() => ${call}`}`,
        ),
      ]
    case 'mocha':
      // Mocha would call a function only after it had loaded every --require file, and one may import the application.
      return [commented(RETAIN, style.export('mochaHooks', `await ${call}`))]
    case 'playwright':
      return [
        commented(RETAIN, style.export('test', `base.extend(${call})`)),
        style.export('expect', 'base.expect'),
      ]
    case 'bun':
      return [
        commented('Each test starts from what the migrations left.', style.export('db', `await ${call}`)),
        'afterEach(() => db.reset())',
      ]
    case 'tap':
      return [
        `const db = await ${call}`,
        SHARED_ROWS,
        `t.beforeEach(${checkpoint})`,
        commented(
          'A subtest is part of its test, so there is no reset between subtests.',
          't.afterEach((test) => (test.parent === t ? db.reset() : undefined))',
        ),
      ]
    case 'cucumber':
      return [
        `const db = await ${call}`,
        SHARED_ROWS,
        `Before({ timeout: 60_000 }, ${checkpoint})`,
        'After({ timeout: 60_000 }, () => db.reset())',
      ]
    default:
      return [commented(RETAIN, `await ${call}`)]
  }
}

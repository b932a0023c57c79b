import type { PostgresNeed } from '../../shared/config/postgres-need.js'
import type { Migrations } from './migrations.js'
import type { Runner } from './runner.js'
import type { Variables } from './variables.js'

export interface SetUp {
  readonly runner: Runner
  readonly migrations?: Migrations
  /** Those besides `DATABASE_URL`. */
  readonly variables: Variables
  readonly postgres: PostgresNeed
  /** What lets Node load migrations that are written in TypeScript. */
  readonly loader?: 'tsx' | 'typescript'
  /** Whether the run has one database, which `pgtest exec` leases. */
  readonly attaches: boolean
  /** Vitest's `isolate: false` runs the set-up file again for each test file, but not what it imports. */
  readonly runsAgain: boolean
  readonly isModule: boolean
}

export const SUPERVISOR_MODULE = 'pgtest.supervisor.mjs'
const PACKAGE = 'pgtest-supervisor'

/**
 * By name, the text of each file, beginning with the one to list. They go in the package's root, because Mocha and
 * node:test would take a file in `test` for a test. Their quotes and semicolons are those of `sample`.
 */
export function setUpFiles(setUp: SetUp, sample: string): Record<string, string> {
  const { runner, migrations, variables, postgres, loader, attaches, runsAgain, isModule } = setUp
  const isSplit = attaches || runsAgain
  // Every Jest loads CommonJS, with any transform or none.
  const isEsm = runner === 'mocha' ? isModule : runner !== 'jest'
  const name = `pgtest.setup.${isEsm === isModule ? 'js' : isEsm ? 'mjs' : 'cjs'}`
  const quote = /(from |require\()"/.test(sample) ? '"' : "'"
  const end = /(from |require\().*;\s*$/m.test(sample) ? ';' : ''

  const text = (value: string): string =>
    /['"\\]/.test(value) ? JSON.stringify(value) : quote + value + quote
  const block = (lines: unknown[]): string =>
    `{\n${lines.filter(Boolean).join(',\n').replace(/^/gm, '  ')},\n}`
  const load = (names: unknown[], from: string, asEsm = isEsm): string => {
    const list = `{ ${names.filter(Boolean).join(', ')} }`
    return asEsm ? `import ${list} from ${text(from)}` : `const ${list} = require(${text(from)})`
  }
  const file = (...groups: unknown[][]): string =>
    groups
      .map(group => group.flatMap(statement => (statement ? `${statement}${end}\n` : [])).join(''))
      .filter(Boolean)
      .join('\n')

  const assignments = Object.entries(variables).map(([variable, part]) => `${variable}: db.env.${part}`)
  const hasEnv = assignments.length > 0
  const env =
    hasEnv && `${isSplit ? 'export ' : ''}const env = (db) => (${block(['...db.env', ...assignments])})`

  const isLibrary = migrations !== undefined && !migrations.command && migrations.migrator !== 'sqlMigrations'
  const need = [
    postgres.version && `version: ${postgres.version}`,
    postgres.extensions.length > 0 && `extensions: [${postgres.extensions.map(text).join(', ')}]`,
  ].filter(Boolean)
  const supervisor = `${isSplit ? 'export ' : ''}const supervisor = new Supervisor(${block([
    migrations && `migrator: ${migratorCall(migrations, hasEnv, text)}`,
    need.length > 0 && `postgres: { ${need.join(', ')} }`,
    'gateway: true',
  ])})`
  const imports = (asEsm: boolean): unknown[] => [
    loader === 'tsx' && runner === 'vitest' && `import ${text('tsx')}`,
    load(['Supervisor', !isLibrary && migrations?.migrator], PACKAGE, asEsm),
    isLibrary && load([migrations.migrator], `${PACKAGE}/migrators`, asEsm),
  ]

  const entry = runner === 'mocha' ? 'databasePerProcess' : 'databasePerFile'
  const options = `{ retain: ${text('beforeAll')}, otherDatabases: ${text('refuse')}${hasEnv && !attaches ? ', env' : ''} }`
  const call = `${entry}(${attaches ? 'await attachDatabase()' : 'supervisor'}, ${options})`
  const exported =
    runner === 'jest' ? 'module.exports' : isEsm ? 'export const mochaHooks' : 'exports.mochaHooks'
  const start =
    runner === 'jest' || runner === 'mocha'
      ? `${exported} = ${attaches ? 'async ' : ''}() => ${call}`
      : `await ${call}`
  const entryPoint = load([entry], `${PACKAGE}/${runner}`)

  if (!isSplit) return { [name]: file([...imports(isEsm), entryPoint], [env], [supervisor], [start]) }
  const shared = attaches
    ? [load(['attachDatabase'], PACKAGE), entryPoint]
    : [entryPoint, load([hasEnv && 'env', 'supervisor'], `./${SUPERVISOR_MODULE}`)]
  return { [name]: file(shared, [start]), [SUPERVISOR_MODULE]: file(imports(true), [env], [supervisor]) }
}

export function migratorCall(
  { migrator, path, command }: Migrations,
  hasEnv: boolean,
  text: (value: string) => string = JSON.stringify,
): string {
  if (!command) return `${migrator}(${text(path)})`
  return `${migrator}({ command: [${command.map(word => text(word)).join(', ')}], files: [${text(path)}]${hasEnv ? ', env' : ''} })`
}

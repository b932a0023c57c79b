// Loads the project's own Supervisor, and takes a lease as a test file would, which builds the template. It is a process
// of its own, since migrations may print, exit or leave clients open.
import { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import { messageOf } from '../../../errors.js'
import { withGuard } from '../../../test-process/guard/with-guard.js'
import { withClient } from '../../../test-process/migrators/checks/with-client.js'
import type { GlobalOptions } from '../../../test-process/runners/global-options.js'
import { isSupervisor } from '../../../test-process/runners/global-options.js'
import type { Supervisor } from '../../../test-process/supervisor/supervisor.js'
import type { TestDatabase } from '../../../test-process/supervisor/test-database.js'
import { type Facts, NOT_LOADED, type TrialOrders } from './trial.js'

const ENTRY_POINTS = {
  vitest: 'databasePerFile',
  jest: 'databasePerFile',
  node: 'databasePerFile',
  mocha: 'databasePerProcess',
}

const TABLES = `SELECT current_setting('server_version_num')::int / 10000 AS version,
  ARRAY(SELECT relname::text FROM pg_stat_user_tables) AS tables`
/** Whether the migrations gave this role, or one of its groups, an object, a privilege or a policy. */
const IS_KNOWN_ROLE = `SELECT FROM pg_roles AS role, pg_shdepend AS use
  WHERE role.rolname = $1 AND NOT role.rolsuper AND role.rolname <> current_user
    AND use.dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND use.refclassid = 'pg_authid'::regclass AND pg_has_role(role.oid, use.refobjid, 'MEMBER')`

interface Loaded {
  readonly supervisor: Supervisor
  readonly options?: GlobalOptions
}

async function trial(orders: TrialOrders): Promise<Facts> {
  const { module, compiler, login } = orders
  const requireHere = createRequire(module)
  if (compiler === 'typescript') require.extensions['.ts'] = compilerOf(requireHere)
  const { supervisor, options } = await withGuard({ policy: 'refuse', during: 'migration' }, () =>
    load(orders, requireHere).catch(error => Promise.reject(new Error(`${NOT_LOADED} ${messageOf(error)}`))),
  )
  const { globalDatabase } = requireHere('pgtest-supervisor') as typeof import('../../../index.js')
  try {
    const db = await globalDatabase(supervisor, { env: options?.env, otherDatabases: 'refuse' })
    const [facts] = (await db.query<Facts>(TABLES)).rows
    return { ...(facts as Facts), login: login && (await tryLogin(db, login)) }
  } finally {
    await supervisor.close()
  }
}

/** A set-up file may keep its Supervisor to itself. It does pass it to the runner's function, so that is listened to. */
async function load({ module, compiler }: TrialOrders, requireHere: NodeRequire): Promise<Loaded> {
  let passed: Loaded | undefined
  for (const [runner, name] of Object.entries(ENTRY_POINTS)) {
    requireHere(`pgtest-supervisor/${runner}`)[name] = async (
      supervisor: Supervisor,
      options?: GlobalOptions,
    ) => {
      passed ??= { supervisor, options }
    }
  }
  const isRequired = compiler === 'typescript' && module.endsWith('.ts')
  const exported = isRequired ? { default: requireHere(module) } : await import(pathToFileURL(module).href)
  // The exports of a CommonJS module may be only under `default`.
  const values = [...Object.values(exported), ...Object.values(exported.default ?? {})]
  const supervisor = values.find(isSupervisor)
  if (supervisor) return passed ?? { supervisor, options: { env: exported.env } }
  const start = [exported.default, exported.mochaHooks, exported.default?.mochaHooks].find(
    one => typeof one === 'function',
  )
  await start?.()
  if (passed && isSupervisor(passed.supervisor)) return passed
  throw new Error(`${module} exports no Supervisor. Export it as supervisor.`)
}

async function tryLogin(
  db: TestDatabase,
  { user, password }: NonNullable<TrialOrders['login']>,
): Promise<Facts['login']> {
  if ((await db.query(IS_KNOWN_ROLE, [user])).rowCount === 0) return undefined
  return withClient({ ...db.config, user, password }, client => client.query('SELECT')).then(
    () => 'works',
    () => 'fails',
  )
}

/** Stands in for ts-jest, which compiles the migrations when the tests run. */
function compilerOf(requireHere: NodeRequire): (module: NodeModule, fileName: string) => void {
  const options = {
    module: 'commonjs',
    target: 'es2022',
    esModuleInterop: true,
    experimentalDecorators: true,
  }
  return (module, fileName) => {
    const { transpile, sys } = requireHere('typescript')
    Reflect.get(module, '_compile').call(module, transpile(sys.readFile(fileName), options), fileName)
  }
}

process.once('disconnect', () => process.exit(1))
process.once('message', (orders: TrialOrders) =>
  trial(orders).then(
    facts => process.send?.(facts, () => process.exit(0)),
    error => process.stderr.write(`${messageOf(error)}\n`, () => process.exit(1)),
  ),
)

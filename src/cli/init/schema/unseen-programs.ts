// The guard sees only JavaScript. When init has picked the migrations by itself, nobody has vouched for them, so its
// trial also loads this module: a migration then ends before it starts another program or loads a native driver.
import childProcess from 'node:child_process'
import { writeSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { basename } from 'node:path'
import { currentGuard } from '../../../test-process/guard/guard.js'

const NATIVE_DRIVER = /libpq|query[_-]engine/
/** Node inherits the guard, and esbuild only compiles. init has checked the others, which are the commands themselves. */
const allowed = ['node', 'esbuild', ...(process.env.PGTEST_TRIAL_PROGRAMS ?? '').split(' ')]

/** An error could be caught, and the migration would then be cached as if it had worked. */
function stop(attempt: string): void {
  if (currentGuard()?.rule.during !== 'migration') return
  writeSync(
    2,
    `The migrations were stopped before they could ${attempt}, whose connections cannot be watched.\n`,
  )
  process.exit(1)
}

function before(owner: object, method: string, check: (...args: never[]) => unknown): void {
  const apply = (original: () => unknown, self: unknown, args: never[]): unknown => {
    check(...args)
    return Reflect.apply(original, self, args)
  }
  Reflect.set(owner, method, new Proxy(Reflect.get(owner, method), { apply }))
}

function checkProgram(program: string, args: readonly string[] = []): void {
  // On Windows, an installed command is a batch file, which cmd.exe starts.
  const launched = /cmd\.exe$/i.test(program) ? /[\w-]+/.exec(args.at(-1) ?? '')?.[0] : undefined
  if (program === process.execPath || allowed.includes(launched ?? basename(program, '.exe'))) return
  stop(`start ${program.split(' ')[0]}`)
}

// Prisma's command needs its engine. It is allowed only after init has seen that its address is one of our variables.
const isCheckedPrisma =
  allowed.includes('prisma') && /[\\/]prisma([\\/]build[\\/]index\.js)?$/.test(process.argv[1] ?? '')
if (!isCheckedPrisma) {
  before(childProcess.ChildProcess.prototype, 'spawn', ({ file, args }: { file: string; args: string[] }) =>
    checkProgram(file, args),
  )
  for (const method of ['spawnSync', 'execFileSync', 'execSync'])
    before(childProcess, method, (program: string) => checkProgram(program))
  before(process, 'dlopen', (_, file: string) => NATIVE_DRIVER.test(file) && stop(`load the driver ${file}`))
  syncBuiltinESMExports()
}

// Loading this module makes the process end before it logs in to a database that is not ours, or starts something that
// could do so unseen. A migration may import the application's client, so reading the project is not enough.
import childProcess from 'node:child_process'
import { writeSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { Guard } from '../../test-process/guard/guard.js'

/** Node inherits the fence, and esbuild only compiles. */
const HARMLESS_PROGRAM = /(^|[\\/])(node|esbuild)(\.exe)?$/
const NATIVE_DRIVER = /libpq|query[_-]engine/

/** An error could be caught, and the migration would then be cached as if it had worked. */
function stop(attempt: string): never {
  writeSync(
    2,
    `The migrations were stopped before they could ${attempt}. Let them use only the database that they are given.\n`,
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

const checkProgram = (program: string): unknown =>
  HARMLESS_PROGRAM.test(program) ||
  stop(`start ${program.split(' ')[0]}, whose connections cannot be watched`)

before(childProcess.ChildProcess.prototype, 'spawn', ({ file }: { file: string }) => checkProgram(file))
for (const method of ['spawnSync', 'execFileSync', 'execSync']) before(childProcess, method, checkProgram)
before(process, 'dlopen', (_, file: string) => NATIVE_DRIVER.test(file) && stop(`load the driver ${file}`))
syncBuiltinESMExports()

new Guard(
  { policy: 'refuse', during: 'migration', originals: [], servers: [] },
  ({ attempt }) => attempt.database && stop(`log in to the database "${attempt.database}"`),
  () => true,
)

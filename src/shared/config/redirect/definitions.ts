import { readFileSync, statSync } from 'node:fs'
import { envFilesAbove } from '../project.js'

/** The files that dotenv, Prisma, Next.js, Vite and Bun load outside production. */
const FILE_NAMES = [
  '.env.test.local',
  '.env.test',
  '.env.development.local',
  '.env.development',
  '.env.local',
  '.env',
  'prisma/.env',
]

/** One value that a program may find under a name. A name can have a different value in each place. */
export interface Definition {
  readonly name: string
  readonly value: string
  /** Absent if the value is in the environment. */
  readonly file?: string
}

/** Every variable in `env`, and then every variable in the `.env` files that a program in `cwd` may load. */
export function readDefinitions(env: NodeJS.ProcessEnv, cwd: string): Definition[] {
  const definitions: Definition[] = Object.entries(env).map(([name, value = '']) => ({ name, value }))
  for (const file of envFilesAbove(cwd, FILE_NAMES)) {
    const values = parseFile(file)
    for (const [name, value] of Object.entries(values)) {
      definitions.push({ name, value: expand(value, { ...env, ...values }), file })
    }
  }
  return definitions.filter(({ value }) => value !== '')
}

function parseFile(path: string): Record<string, string> {
  // Reading a named pipe, as some password managers provide, could wait for ever.
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return {}
    return (require('dotenv') as typeof import('dotenv')).parse(readFileSync(path))
  } catch {
    // A file that we cannot read, the program cannot read either.
    return {}
  }
}

/** Fills in `$NAME`, `${NAME}` and `${NAME:-default}`, as the loaders of Prisma and Next.js do. */
function expand(value: string, values: NodeJS.ProcessEnv): string {
  return value.replace(
    /\$\{(\w+)(?::?-([^}]*))?\}|\$(\w+)/g,
    (written, braced, fallback, bare) => values[braced ?? bare] || (fallback ?? written),
  )
}

import { dirname, resolve } from 'node:path'
import { nearest } from '../support/suggest.js'
import { readEnvFile } from './env-file.js'
import type { Problems } from './problems.js'

const NAMES = [
  'URL',
  'HOST',
  'PORT',
  'USER',
  'PASSWORD',
  'DATABASE',
  'KEEP_DATABASES_FOR_FAILED',
  'MAX_DATABASES',
  'ACQUIRE_TIMEOUT_MS',
  'POSTGRES',
  'BIN_DIR',
  'CACHE_DIR',
  'VERIFY',
  'REPORT',
  'RUN_ID',
  'GATEWAY',
  'WARM_BACKENDS',
  'LOCALE',
  'TEMPLATE_MAX_AGE_MS',
  'SERVER_SETTINGS',
  'LINGER_MS',
] as const

type Name = (typeof NAMES)[number]

export const ENV_FILES = ['.env', '.env.test']

/** The spelling of go-pgtest, the Go library whose variables ours follow. */
const GO_PGTEST_KEEP = 'PG_TEST_KEEP_DATABASES_FOR_FAILED'
const SYNONYMS: Readonly<Record<string, Name>> = { DB: 'DATABASE', DATABASE_URL: 'URL', DSN: 'URL' }

export interface Variable {
  readonly value: string
  /** Its name and where it was set, for messages. */
  readonly source: string
  /** What a relative path in it is relative to. */
  readonly directory: string
  /** The precedence of the place that set it. The higher number wins. */
  readonly rank: number
}

/** The `PGTEST_*` variables, by what follows the prefix. */
export type Environment = Partial<Record<Name, Variable>>

/** The files that are read, with the one that wins last. */
export function envFilesOf(project: string): string[] {
  return [...new Set(ENV_FILES.flatMap(name => [resolve(project, name), resolve(name)]))]
}

/** The environment wins over `.env.test`, which wins over `.env`. An empty value unsets a variable. */
export function readEnvironment(project: string, problems: Problems): Environment {
  const environment: Environment = {}
  let rank = 0
  const apply = (values: NodeJS.ProcessEnv, origin: string, directory: string): void => {
    // If both spellings are set, ours must be applied last, and it sorts first.
    const keys = Object.keys(values).filter(key => /^PG_?TEST_/i.test(key))
    for (const key of keys.sort().reverse()) {
      const source = `${key} (from ${origin})`
      const name = recognise(key, source, problems)
      const value = values[key]
      if (name) environment[name] = value?.trim() ? { value, source, directory, rank } : undefined
    }
    rank++
  }
  for (const path of envFilesOf(project)) apply(readEnvFile(path, problems), path, dirname(path))
  apply(process.env, 'the environment', process.cwd())
  return environment
}

/** A name close to one of ours is reported as a typo. Any other is taken to belong to another program. */
function recognise(key: string, source: string, problems: Problems): Name | undefined {
  const typed = key.replace(/^PG_?TEST_/i, '')
  const name = NAMES.find(name => key === `PGTEST_${name}`)
  if (name || key === GO_PGTEST_KEEP) return typed as Name
  // Such as PGTEST_POSTGRES_PASSWORD, which a project may set for its own container.
  if (/^POSTGRES_/i.test(typed)) return undefined
  const meant = SYNONYMS[typed.toUpperCase()] ?? nearest(typed, NAMES)[0]
  if (meant) problems.add(`${source} is not a variable of ours. Did you mean PGTEST_${meant}?`)
  return undefined
}

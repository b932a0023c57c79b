import { existsSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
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
  'BIN_DIR',
  'CACHE_DIR',
  'VERIFY',
  'REPORT',
  'RUN_ID',
  'GATEWAY',
  'LOCALE',
  'TEMPLATE_MAX_AGE_MS',
] as const

type Name = (typeof NAMES)[number]

const GO_PGTEST_KEEP = 'PG_TEST_KEEP_DATABASES_FOR_FAILED'
const SYNONYMS: Readonly<Record<string, Name>> = { DB: 'DATABASE', DATABASE_URL: 'URL', DSN: 'URL' }

export interface Variable {
  readonly value: string
  /** Its name and where it was set, for messages. */
  readonly source: string
  /** What a relative path in it is relative to. */
  readonly directory: string
  /** Higher for a place that wins over another. */
  readonly rank: number
}

/** The `PGTEST_*` variables, by what follows the prefix. */
export type Environment = Partial<Record<Name, Variable>>

/** The nearest folder with a package.json, or the working directory. */
export function projectDirectory(): string {
  for (let folder = process.cwd(); folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, 'package.json'))) return folder
  }
  return process.cwd()
}

/** The environment wins over `.env.test`, which wins over `.env`. An empty value unsets a variable. */
export function readEnvironment(project: string, problems: Problems): Environment {
  const environment: Environment = {}
  let rank = 0
  const apply = (values: NodeJS.ProcessEnv, origin: string, directory: string): void => {
    // In order of name, go-pgtest's spelling comes last; reversed, ours wins.
    const keys = Object.keys(values).filter(key => /^PG_?TEST_/i.test(key))
    for (const key of keys.sort().reverse()) {
      const source = `${key} (from ${origin})`
      const name = recognise(key, source, problems)
      const value = values[key]
      if (name) environment[name] = value?.trim() ? { value, source, directory, rank } : undefined
    }
    rank++
  }
  for (const file of ['.env', '.env.test']) {
    for (const path of new Set([resolve(project, file), resolve(file)])) {
      apply(readEnvFile(path, problems), path, dirname(path))
    }
  }
  apply(process.env, 'the environment', process.cwd())
  return environment
}

/** A near miss is a problem; a name unlike any of ours is somebody else's. */
function recognise(key: string, source: string, problems: Problems): Name | undefined {
  const typed = key.replace(/^PG_?TEST_/i, '')
  const name = NAMES.find(name => key === `PGTEST_${name}`)
  if (name || key === GO_PGTEST_KEEP) return typed as Name
  const meant = SYNONYMS[typed.toUpperCase()] ?? nearest(typed, NAMES)[0]
  if (meant) problems.add(`${source} is not a variable of ours. Did you mean PGTEST_${meant}?`)
  return undefined
}

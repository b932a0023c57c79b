import { availableParallelism } from 'node:os'
import { parseAddress } from '../../shared/config/parse-address.js'
import { Problems } from '../../shared/config/problems.js'
import { external } from '../../shared/config/server-choice.js'
import { MOST_DATABASES, readSettings, type Settings } from '../../shared/config/settings.js'

const HOUR_MS = 3_600_000

export interface ServeSettings {
  readonly core: Settings
  readonly address: string
  readonly port: number
  /** Whether the user has chosen the address, and with it who may call. */
  readonly exposed: boolean
  readonly initialPoolSize: number
  readonly maxPoolSize: number
  readonly minimalLifetimeMs: number
  readonly finalizeTimeoutMs: number
  readonly getTimeoutMs: number
}

/** IntegreSQL's variables and defaults, but for the address. Without its connection variables, ours apply. */
export function readServeSettings(): ServeSettings {
  const problems = new Problems()
  const text = (name: string): string | undefined => process.env[`INTEGRESQL_${name}`] || undefined
  const integer = (name: string, min: number, max: number): number | undefined =>
    problems.integer(text(name), `INTEGRESQL_${name}`, min, max)

  const sources = ['PGHOST', 'PGPORT', 'PGUSER', 'PGPASSWORD', 'PGDATABASE'].filter(text)
  const source = sources.map(name => `INTEGRESQL_${name}`).join(', ')
  const parts = {
    host: text('PGHOST') ?? '127.0.0.1',
    port: integer('PGPORT', 1, 65_535),
    user: text('PGUSER'),
    password: text('PGPASSWORD'),
    database: text('PGDATABASE'),
  }
  const core = readSettings()
  const maxPoolSize =
    integer('TEST_MAX_POOL_SIZE', 1, MOST_DATABASES) ?? core.max ?? 4 * availableParallelism()
  const initialPoolSize = integer('TEST_INITIAL_POOL_SIZE', 0, MOST_DATABASES) ?? availableParallelism()
  const settings: ServeSettings = {
    core: source
      ? { ...core, gateway: false, server: external(parseAddress(parts, source, problems), source) }
      : core,
    address: text('ADDRESS') ?? '127.0.0.1',
    port: integer('PORT', 0, 65_535) ?? 5000,
    exposed: text('ADDRESS') !== undefined,
    initialPoolSize: Math.min(initialPoolSize, maxPoolSize),
    maxPoolSize,
    minimalLifetimeMs: integer('TEST_DB_MINIMAL_LIFETIME_MS', 0, HOUR_MS) ?? 250,
    finalizeTimeoutMs: integer('TEMPLATE_FINALIZE_TIMEOUT_MS', 1, HOUR_MS) ?? 60_000,
    getTimeoutMs: integer('TEST_DB_GET_TIMEOUT_MS', 1, HOUR_MS) ?? 60_000,
  }
  problems.throwIfAny()
  return settings
}

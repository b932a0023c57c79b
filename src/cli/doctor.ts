import { urlWithoutPassword } from '../shared/config/address.js'
import { describeNeed } from '../shared/config/postgres-need.js'
import { readSettings } from '../shared/config/settings.js'
import type { Binaries } from '../shared/embedded/binaries.js'
import { candidates, choosePostgres } from '../shared/embedded/choose-postgres.js'
import { serverDirectory } from '../shared/embedded/directories.js'
import {
  adviceOnRights,
  becomeReplica,
  defaultMax,
  FIRST_VERSION_WITH_COUNTERS,
  readRights,
} from '../shared/server/abilities.js'
import { Connection } from '../shared/server/connection.js'
import { availableExtensions, Server } from '../shared/server/server.js'
import { identifier } from '../shared/server/sql.js'
import { formatTable } from '../shared/support/format-table.js'
import { lastPostgres } from '../test-process/supervisor/last-postgres.js'
import { print, type Verb, withServer } from './verb.js'

/** Extensions that are often needed, and that do not come with PostgreSQL. */
const NOTABLE_EXTENSIONS = [
  'postgis',
  'vector',
  'timescaledb',
  'citus',
  'pg_cron',
  'pg_partman',
  'pgtap',
  'pgaudit',
]

const ORIGINS: Readonly<Record<Binaries['origin'], string>> = {
  PGTEST_BIN_DIR: 'PGTEST_BIN_DIR',
  fetched: 'fetched by pgtest install',
  system: 'installed on this machine',
  bundled: 'bundled with this package',
}

const notable = (extensions: readonly string[]): string =>
  NOTABLE_EXTENSIONS.filter(name => extensions.includes(name)).join(', ') || "only PostgreSQL's own"

export const doctor: Verb = {
  usage: 'doctor',
  summary: 'Says which server is used and why, how resets will work on it, and what would be faster.',
  run: () =>
    withServer(async server => {
      const replica = await Connection.with(server.location.address, becomeReplica)
      print(formatTable([...whereabouts(), ...(await facts(server, replica))]))
      print(installationsTable())
      const rights = await readRights({ connection: server.control, version: server.traits.version })
      const tips = [...advice(server, replica), ...adviceOnRights(rights)]
      print(
        tips.length > 0
          ? `\nFaster:\n${tips.map(tip => `- ${tip}`).join('\n')}`
          : '\nNothing would be faster.',
      )
      server.requireCreateDatabase()
      // The other verbs work on a server that does not fit, so that what is on it can still be listed and dropped.
      await Server.with({ ...server.location, need: readSettings().postgres }, async () => {})
      return 0
    }),
}

function whereabouts(): string[][] {
  const settings = readSettings()
  const { server, postgres = lastPostgres(settings) } = settings
  const needs = [
    'needs',
    postgres
      ? `${describeNeed(postgres)} (${settings.postgres ? 'PGTEST_POSTGRES' : 'as the tests last asked'})`
      : 'nothing: PGTEST_POSTGRES is not set, and no postgres option in code has been seen',
  ]
  if (server.kind === 'external') return [['chosen by', server.source], needs]
  const binaries = choosePostgres(postgres, server.binDir)
  const { origin } = binaries
  const rule = origin === 'PGTEST_BIN_DIR' ? '' : postgres ? ', and the first that fits' : ', and the default'
  return [
    ['chosen by', 'default: no PGTEST_URL or its parts, so the embedded server'],
    needs,
    ['binaries', `${binaries.directory} (${ORIGINS[origin]}${rule})`],
    ['directory', serverDirectory(server, binaries)],
    ...Object.entries(server.settings).map(([name, value]) => ['setting', `${name} = ${value}`]),
  ]
}

async function facts(server: Server, replica: boolean): Promise<string[][]> {
  const { superuser, createsDatabases, version, trackCounts, fsync, connections } = server.traits
  const { server_version } = await server.control.one<{ server_version: string }>('SHOW server_version')
  const available = await availableExtensions(server.control)
  const { gateway, max } = readSettings()
  const counters = version >= FIRST_VERSION_WITH_COUNTERS && trackCounts
  return [
    ['server', urlWithoutPassword(server.location.address)],
    ['gateway', gateway ? 'on, so db.url names the gateway' : 'off, so db.url names the server'],
    ['version', server_version],
    ['extensions', notable(available)],
    ['privileges', superuser ? 'superuser' : createsDatabases ? 'CREATEDB' : 'cannot create databases'],
    ['finds changes', counters ? 'by statistics counters' : 'by scanning every table'],
    ['undoes them', replica ? 'as a replica, so that no trigger fires' : 'by switching triggers off and on'],
    ['clones', fsync || version < 15 ? "by the server's default strategy" : 'by FILE_COPY'],
    ['max', `${max ?? defaultMax(server)} databases a process, of ${connections} connections`],
  ]
}

function installationsTable(): string {
  const rows = [...candidates()].map(({ version, origin, directory, extensions }) => [
    `- PostgreSQL ${version}`,
    ORIGINS[origin],
    directory,
    `extensions: ${notable(extensions)}`,
  ])
  return rows.length > 0
    ? `\nThe postgres option takes the first of these that fits:\n${formatTable(rows)}`
    : '\nThis machine has no PostgreSQL for the postgres option to choose.'
}

function advice({ traits, location }: Server, replica: boolean): string[] {
  const { version, trackCounts, fsync } = traits
  const hasCounters = version >= FIRST_VERSION_WITH_COUNTERS
  const grant = `GRANT SET ON PARAMETER session_replication_role TO ${identifier(location.address.user)};`
  const tips: [applies: boolean, tip: string][] = [
    [!hasCounters, 'PostgreSQL 15 or newer, whose counters spare the scan.'],
    [!trackCounts, 'track_counts = on, so that counters spare the scan.'],
    [fsync, 'fsync = off, if this server holds nothing but tests.'],
    [!replica, version >= 15 ? grant : 'A superuser, who can stop triggers from firing during a reset.'],
    [
      !readSettings().gateway,
      `For tests that connect by db.url: PGTEST_GATEWAY=on. It keeps their connections warm${hasCounters ? ', and spares the scan' : ''}.`,
    ],
  ]
  return tips.filter(([applies]) => applies).map(([, tip]) => tip)
}

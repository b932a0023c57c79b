import type { Variable } from './environment.js'
import type { Problems } from './problems.js'

/** Text up to a semicolon or the end of a line, unless that is between single quotes. */
const ENTRY = /(?:'[^'\r\n]*'|[^;\r\n])+/g
const ASSIGNMENT = /^([a-z_]\w*(?:\.[a-z_]\w*)*)\s*=\s*(?:'((?:[^']|'')*)'|([^']*))$/i

/** The settings that the embedded server's promises depend on, each with the reason that it is refused. */
const RESERVED: readonly (readonly [names: RegExp, reason: string])[] = [
  [/^(listen_addresses|bonjour|unix_socket_\w+)$/, 'the embedded server listens on 127.0.0.1 only'],
  [/^port$/, 'the embedded server chooses a free port'],
  [/^(hba_file|ident_file|password_encryption)$/, 'the embedded server checks every login with SCRAM'],
  [/^(data_directory|external_pid_file)$/, 'the embedded server keeps its files in PGTEST_CACHE_DIR'],
  [/^(config_file|include|include_dir|include_if_exists)$/, 'the settings in another file cannot be checked'],
]

/** Reads `name=value; name=value`. The names are in lower case and sorted, so equal settings give equal JSON. */
export function parseServerSettings(
  variable: Variable | undefined,
  problems: Problems,
): Record<string, string> {
  if (!variable) return {}
  const settings = new Map<string, string>()
  const entries = (variable.value.match(ENTRY) ?? []).map(entry => entry.trim()).filter(Boolean)
  for (const entry of entries) {
    const [, written, quoted, bare = ''] = ASSIGNMENT.exec(entry) ?? []
    const name = written?.toLowerCase()
    const reason = RESERVED.find(([names]) => names.test(name ?? ''))?.[1]
    if (name === undefined) {
      problems.add(
        `${variable.source} has "${entry}", which is not name=value. Write it like this: ` +
          'wal_level=logical; shared_preload_libraries=a,b',
      )
    } else if (reason) {
      problems.add(
        `${variable.source} cannot set ${name}, because ${reason}. Remove it, or set PGTEST_URL to a server of your own.`,
      )
    } else if (settings.has(name)) {
      problems.add(`${variable.source} sets ${name} twice. Set it once; the items of a list take commas.`)
    } else {
      settings.set(name, quoted?.replaceAll("''", "'") ?? bare)
    }
  }
  return Object.fromEntries([...settings].sort(([a], [b]) => (a < b ? -1 : 1)))
}

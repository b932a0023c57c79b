/** PostgreSQL's start-up settings, by name. */
export type ServerSettings = Readonly<Record<string, string>>

/**
 * Tests need speed and no durability. Other settings are left alone. A smaller `shared_buffers` makes a reset 2% quicker,
 * but slows large templates. `wal_level = minimal` and `io_method = sync` gain 3%, but change what the server can do.
 */
const DEFAULTS: ServerSettings = {
  fsync: 'off',
  synchronous_commit: 'off',
  full_page_writes: 'off',
  autovacuum: 'off',
  jit: 'off',
  max_connections: '300',
  max_prepared_transactions: '20',
  max_wal_size: '256MB',
  min_wal_size: '32MB',
  log_checkpoints: 'off',
}

/** The text of the server's configuration file. The user's settings win over our defaults, but not the address. */
export function serverConfig(settings: ServerSettings, port: number): string {
  const address = { listen_addresses: '127.0.0.1', unix_socket_directories: '', port: String(port) }
  return Object.entries({ ...DEFAULTS, ...settings, ...address })
    .map(([name, value]) => `${name} = '${value.replace(/['\\]/g, '$&$&')}'\n`)
    .join('')
}

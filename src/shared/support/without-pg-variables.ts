/** The variables that pg reads for whatever a client's configuration leaves out, or gives as empty. */
const NAMES = [
  'PGOPTIONS',
  'PGAPPNAME',
  'PGREPLICATION',
  'PGBINARY',
  'PGCLIENT_ENCODING',
  'PGCONNECT_TIMEOUT',
  'PGPASSWORD',
]

/** Constructs a pg client out of sight of the PG* variables, which belong to the application's server and not to ours. */
export function withoutPgVariables<T>(construct: () => T): T {
  const hidden = NAMES.filter(name => name in process.env).map(name => [name, process.env[name]] as const)
  for (const [name] of hidden) delete process.env[name]
  try {
    return construct()
  } finally {
    for (const [name, value] of hidden) process.env[name] = value
  }
}

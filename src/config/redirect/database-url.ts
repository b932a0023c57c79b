/** A password may hold an unescaped `#` or `/`, which `new URL` refuses, so the parts are found by pattern. */
const POSTGRES_URL =
  /^postgres(?:ql)?:\/\/(?:([^?]*|[^@]*)@)?(\[[^\]]*\]|[^:/?]*)(?::(\d*))?(?:\/([^?]*))?(?:\?(.*))?$/i
const LOOPBACK = ['', 'localhost', '127.0.0.1', '[::1]', '0.0.0.0']

/** The parts of a `postgres://` URL. All but `login` are decoded. */
export interface DatabaseUrl {
  /** The user and password, as written. */
  readonly login: string
  readonly user: string
  readonly password: string
  readonly host: string
  readonly port: string
  readonly database: string
}

export function parseDatabaseUrl(text: string): DatabaseUrl | undefined {
  const match = POSTGRES_URL.exec(text.trim())
  if (!match) return undefined
  const [, login = '', host = '', port, database = '', query] = match
  const [user = '', ...password] = login.split(':').map(decode)
  const options = new URLSearchParams(query)
  return {
    login,
    user,
    password: password.join(':'),
    host: options.get('host') ?? decode(host),
    port: options.get('port') ?? (port || '5432'),
    database: decode(database) || user,
  }
}

/** Whether two URLs certainly name one database, directly or through a hosted service's pooler. */
export function isSameDatabase(a: DatabaseUrl, b: DatabaseUrl): boolean {
  return a.database === b.database && serverOf(a) === serverOf(b)
}

/** For messages: without the login and the options, which may hold secrets. */
export function describeDatabase({ host, port, database }: DatabaseUrl): string {
  return `"${database}" on ${host || 'localhost'}:${port}`
}

function serverOf({ host, port, user }: DatabaseUrl): string {
  const name = host.toLowerCase()
  // Supabase's pooler serves many projects, and takes the project from the end of the user's name.
  if (name.endsWith('.pooler.supabase.com')) return `db.${user.split('.').at(-1)}.supabase.co`
  if (name.endsWith('.supabase.co')) return name
  if (LOOPBACK.includes(name) || name.startsWith('/')) return `localhost:${port}`
  // Neon's pooler has the name of the server with `-pooler` added.
  return `${name.replace('-pooler.', '.')}:${port}`
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

import { encode } from '../address.js'

/** A password may hold an unescaped `#` or `/`, which `new URL` refuses, so the parts are found by pattern. */
const POSTGRES_URL =
  /^postgres(?:ql)?:\/\/(?:([^?]*|[^@]*)@)?(\[[^\]]*\]|[^:/?]*)(?::(\d*))?(?:\/([^?]*))?(?:\?(.*))?$/i
/** One URL of a value that may be a list of them, with commas, semicolons or spaces between, or as JSON. */
const LISTED_URL =
  /(?<=^|[\s,;"'[])postgres(?:ql)?:\/\/.*?(?=["']?[\s,;]+["']?postgres(?:ql)?:\/\/|["']?[\s,;\]]*$)/gis
const STARTS_WITH_URL = /^[\s"'[]*postgres(?:ql)?:\/\//i
/** The parameters that say how to reach one server and log in to it, and so would not suit ours. */
const ROUTING =
  /^(host|hostaddr|port|user|password|passfile|dbname|database|service|socket|(require)?ssl\w*|channel_binding|require_auth|requirepeer|gss\w+|krb\w+|target_session_attrs|load_balance_hosts|uselibpqcompat|pgbouncer|supa|api_key)$/i
const LOOPBACK = ['', 'localhost', '127.0.0.1', '[::1]', '::1', '0.0.0.0']

/** The parts of a `postgres://` URL. All but `login` and `query` are decoded. */
export interface DatabaseUrl {
  /** The user and password, as written. */
  readonly login: string
  readonly user: string
  readonly password: string
  readonly host: string
  readonly port: string
  readonly database: string
  /** What follows the `?`, as written. */
  readonly query: string
}

export function parseDatabaseUrl(text: string): DatabaseUrl | undefined {
  const match = POSTGRES_URL.exec(text.trim())
  if (!match) return undefined
  const [, login = '', host = '', port, database = '', query = ''] = match
  const [user = '', ...password] = login.split(':').map(decode)
  const options = new URLSearchParams(query)
  return {
    login,
    user,
    password: password.join(':'),
    host: options.get('host') ?? decode(host),
    port: options.get('port') ?? (port || '5432'),
    database: decode(database) || user,
    query,
  }
}

/** The URLs in a variable's value, which may be a list. */
export function urlsIn(value: string): DatabaseUrl[] {
  const texts = STARTS_WITH_URL.test(value) ? (value.match(LISTED_URL) ?? []) : []
  return texts.flatMap(text => parseDatabaseUrl(text) ?? [])
}

/** The value, with each of its URLs for which `replace` gives another. */
export function replaceUrls(value: string, replace: (url: DatabaseUrl) => string | undefined): string {
  if (!STARTS_WITH_URL.test(value)) return value
  return value.replace(LISTED_URL, text => {
    const url = parseDatabaseUrl(text)
    return (url && replace(url)) ?? text
  })
}

/** Our URL, with the parameters of the user's that say how a session behaves. Of two with one name, ours wins. */
export function withParametersOf({ query }: DatabaseUrl, url: string): string {
  const [base, ours = ''] = url.split('?')
  const merged = new Map(new URLSearchParams(ours))
  for (const [name, value] of new URLSearchParams(query)) {
    // Neon and Supabase put their own routing among the options.
    const settings = name === 'options' && value.replace(/(^|\s)(endpoint|project|reference)=\S*/g, '').trim()
    if (settings) merged.set(name, `${settings} ${merged.get(name) ?? ''}`.trim())
    // `schema=public` changes nothing for Prisma, and psql would refuse it.
    else if (name === 'options' || ROUTING.test(name) || (name === 'schema' && value === 'public')) continue
    else if (!merged.has(name)) merged.set(name, value)
  }
  const parameters = [...merged].map(([name, value]) => `${encode(name)}=${encode(value)}`)
  return parameters.length > 0 ? `${base}?${parameters.join('&')}` : url
}

/** Whether two URLs name databases of one name on one machine, as a replica's and its primary's may. */
export function isNamesakeOnSameHost(a: DatabaseUrl, b: DatabaseUrl): boolean {
  return isSameDatabase(a, { ...b, port: a.port })
}

/** Whether two URLs certainly name one database, directly or through a hosted service's pooler. */
export function isSameDatabase(a: DatabaseUrl, b: DatabaseUrl): boolean {
  return a.database === b.database && serverOf(a) === serverOf(b)
}

/** For messages: without the login and the options, which may hold secrets. */
export function describeDatabase({
  host,
  port,
  database,
}: Pick<DatabaseUrl, 'host' | 'port' | 'database'>): string {
  return `"${database}" on ${host || 'localhost'}:${port}`
}

/** The same text for each way to name one server, as far as that can be told. */
export function serverOf({ host, port, user }: Pick<DatabaseUrl, 'host' | 'port' | 'user'>): string {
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

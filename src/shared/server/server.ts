import { codeOf, messageOf, PgtestError } from '../../errors.js'
import { type Address, urlWithoutPassword } from '../config/address.js'
import { asksFor, misfitOf, OLDEST_VERSION, type PostgresNeed } from '../config/postgres-need.js'
import { Connection } from './connection.js'
import { Locks } from './locks.js'
import { isTransactionPooler } from './pooler.js'
import { identifier } from './sql.js'

const FIRST_ANSWER_MS = 5000

/** Where a server is, and why we are there. */
export interface Location {
  readonly address: Address
  /** The settings that chose it, for messages. */
  readonly source: string
  /** What a server of the user's own must have. The embedded one was chosen for having it. */
  readonly need?: PostgresNeed
  /** Only the embedded server has one. It changes each time the server starts. */
  readonly bootId?: string
}

export interface Traits {
  /** The major version. */
  readonly version: number
  /** The connection's role. A pooler may want another name for logging in, as Supabase's does. */
  readonly user: string
  readonly superuser: boolean
  readonly createsDatabases: boolean
  /** How many connections ordinary users may have. */
  readonly connections: number
  readonly fsync: boolean
  readonly trackCounts: boolean
  readonly readOnly: boolean
  readonly pid: number
}

/** A session with a server that we can work with. Its one connection holds our locks. */
export class Server {
  readonly locks: Locks

  private constructor(
    readonly location: Location,
    readonly control: Connection,
    readonly traits: Traits,
  ) {
    this.locks = new Locks(control)
  }

  static async open(location: Location): Promise<Server> {
    try {
      let traits!: Traits
      // Behind a pooler, our settings would stay on backends that it lends to others.
      const vet = async (control: Connection): Promise<void> => {
        traits = await readTraits(control)
        await refuseIfUnfit(location, control, traits)
      }
      return new Server(
        location,
        await Connection.open(location.address, vet, patienceWith(location)),
        traits,
      )
    } catch (error) {
      const code = codeOf(error) === 'UNSUPPORTED_SERVER' ? 'UNSUPPORTED_SERVER' : 'CONNECTION_FAILED'
      const message = `${messageOf(error)}\nCheck what chose this server: ${location.source}.`
      throw new PgtestError(code, message, (error as Error).cause)
    }
  }

  static async with<T>(location: Location, work: (server: Server) => Promise<T>): Promise<T> {
    const server = await Server.open(location)
    try {
      return await work(server)
    } finally {
      await server.close()
    }
  }

  get embedded(): boolean {
    return this.location.bootId !== undefined
  }

  /** A pooler invents the process id that it tells its client. */
  get isBehindPooler(): boolean {
    return this.traits.pid !== this.control.pid
  }

  /** One of this server's databases, as the connection's user. */
  addressOf(database: string): Address {
    return { ...this.location.address, database }
  }

  requireCreateDatabase(): void {
    if (this.traits.createsDatabases) return
    const { user } = this.traits
    throw new PgtestError(
      'MISSING_PRIVILEGE',
      `The user "${user}" cannot create databases. As a superuser, run: ALTER ROLE ${identifier(user)} CREATEDB; ` +
        'or use newTestSchema, which needs only a schema.',
    )
  }

  close(): Promise<void> {
    return this.control.close()
  }
}

function patienceWith({ address, bootId }: Location): number | undefined {
  return bootId ? undefined : Number(address.query.connect_timeout) * 1000 || FIRST_ANSWER_MS
}

function readTraits(control: Connection): Promise<Traits> {
  return control.one<Traits>(`
    SELECT current_setting('server_version_num')::int / 10000 AS version,
           rolname AS user,
           rolsuper AS superuser,
           rolsuper OR rolcreatedb AS "createsDatabases",
           current_setting('max_connections')::int
             - current_setting('superuser_reserved_connections')::int AS connections,
           current_setting('fsync')::boolean AS fsync,
           current_setting('track_counts')::boolean AS "trackCounts",
           pg_is_in_recovery() AS "readOnly",
           pg_backend_pid() AS pid
    FROM pg_roles
    WHERE rolname = session_user`)
}

async function refuseIfUnfit(
  { address, need }: Location,
  control: Connection,
  traits: Traits,
): Promise<void> {
  const refuse = (why: string): never => {
    throw new PgtestError('UNSUPPORTED_SERVER', `${urlWithoutPassword(address)} ${why}`)
  }
  if (traits.version < OLDEST_VERSION) {
    refuse(`is PostgreSQL ${traits.version}. Use ${OLDEST_VERSION} or newer, or the embedded server.`)
  }
  if (traits.readOnly) refuse('is a read-only standby. Use the primary.')
  // A proxy invents the process id that it tells its client.
  if (traits.pid !== control.pid && (await isTransactionPooler(address, control))) {
    refuse(
      'is a pooler in transaction mode, such as PgBouncer, where session locks mean nothing. ' +
        "Use PostgreSQL's own port.",
    )
  }
  if (!need) return
  const misfit = misfitOf({ version: traits.version, extensions: await availableExtensions(control) }, need)
  if (misfit) refuse(`is ${misfit}. ${asksFor(need)}. Use a server that has that, or the embedded server.`)
}

export async function availableExtensions(connection: Connection): Promise<string[]> {
  const rows = await connection.run<{ name: string }>('SELECT name FROM pg_available_extensions')
  return rows.map(({ name }) => name)
}

import type { Connection } from '../../shared/server/connection.js'

interface Count {
  readonly id: number
  readonly name: string
  readonly writes: number
}

/**
 * A client that ignores `search_path`, as Prisma does, writes to `public.users` where the test meant the leased
 * schema's `users`. This starts to watch such namesakes. The result gives a warning if any has been written since.
 */
export async function watchNamesakes(
  control: Connection,
  schema: string,
): Promise<() => Promise<string | undefined>> {
  const before = new Map((await countWrites(control, schema)).map(({ id, writes }) => [id, writes]))
  return async () => {
    if (before.size === 0) return undefined
    const after = await countWrites(control, schema)
    const written = after.filter(({ id, writes }) => writes > (before.get(id) ?? writes))
    if (written.length === 0) return undefined
    return (
      `WARNING: while a test had its own schema, rows were written to your own ${written.map(({ name }) => name).join(', ')}. ` +
      'If the test did that, its client names a schema or ignores search_path, as Prisma does. Give that client ' +
      'db.name as its schema, or use newTestDatabase.'
    )
  }
}

/** PostgreSQL 14 publishes its counters late, so there they could show writes from before the test. */
function countWrites(control: Connection, schema: string): Promise<Count[]> {
  return control.run<Count>(
    `SELECT oid AS id, oid::regclass AS name,
            pg_stat_get_tuples_inserted(oid) + pg_stat_get_tuples_updated(oid) + pg_stat_get_tuples_deleted(oid) AS writes
     FROM pg_class
     WHERE relkind = 'r' AND relnamespace::regnamespace::text !~ '^pg(test)?_'
       AND relname IN (SELECT relname FROM pg_class WHERE relnamespace = to_regnamespace($1))
       AND current_setting('server_version_num')::int >= 150000
     ORDER BY oid`,
    [schema],
  )
}

import { Client, type ClientConfig, type PoolConfig } from 'pg'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import { withClient } from '../checks/with-client.js'

const IN_PUBLIC = /"public"\."([^"]+)"/g

/**
 * The config of a pool for migrations that drizzle-kit or TypeORM generated. Both write `"public"."name"` without
 * being asked, which in a leased schema would reach the developer's own objects. So there the pool's clients put
 * the leased schema in its place, except in the names that belong to an extension.
 */
export async function confinedConfig(config: ClientConfig): Promise<PoolConfig> {
  const schema = leasedSchemaOf(config)
  if (!schema) return { ...config }
  const shared = await withClient(config, readExtensionNames)
  const confine = (text: string): string =>
    text.replace(IN_PUBLIC, (written, name) => (shared.has(name) ? written : `"${schema}"."${name}"`))

  class ConfinedClient extends Client {
    // biome-ignore lint/suspicious/noExplicitAny: it stands for every overload of pg's method
    override query(query: any, ...rest: any[]): any {
      if (typeof query === 'string') return super.query(confine(query), ...rest)
      return super.query(query.submit ? query : { ...query, text: confine(query.text) }, ...rest)
    }
  }
  return { ...config, Client: ConfinedClient }
}

async function readExtensionNames(client: Client): Promise<Set<string>> {
  const { rows } = await client.query(`
    SELECT name
    FROM pg_depend, pg_identify_object_as_address(classid, objid, objsubid), unnest(object_names) AS qualified,
         regexp_replace(qualified, '^public[.]|"', '', 'g') AS name
    WHERE deptype = 'e' AND refobjid IN (SELECT oid FROM pg_extension WHERE extnamespace = to_regnamespace('public'))`)
  return new Set(rows.map(({ name }) => name))
}

import { codeOf } from '../errors.js'
import { ALL_STORAGE, parseStorage } from '../reset/detect/storage.js'
import { isSmall, readTables, type Table } from '../reset/inventory.js'
import { readRights } from '../reset/rights.js'
import { settingEstimates } from '../reset/undo/estimates.js'
import type { Connection } from '../server/connection.js'
import { qualified } from '../server/sql.js'

const OPTIONS = 'FREEZE, TRUNCATE, INDEX_CLEANUP true'

/**
 * Readies a template for resets. The tables that migrations made are left as they are, with one exception: a
 * VACUUM changes both the planner's estimates and where new rows go.
 */
export async function vacuumTemplate(
  connection: Connection,
  version: number,
  isCopy: boolean,
): Promise<void> {
  const used = (await readTables(connection)).filter(({ kind, pages }) => kind === 'table' && pages > 0)
  const vacuum = async (options: string, tables: readonly Table[]): Promise<void> => {
    const names = tables.map(table => `${version >= 18 ? 'ONLY ' : ''}${qualified(table)}`)
    if (names.length > 0) await connection.run(`VACUUM (${options}) ${names}`)
  }

  if (isCopy) {
    // A database that has been in use has holes among its rows, which no reset could make again.
    await vacuum(OPTIONS, used)
    for (const table of used.filter(isSmall)) await vacuum('FULL', [table]).catch(ignoreRefusal)
    await vacuum(OPTIONS, used.filter(isSmall))
  } else {
    // The exception: a reset must vacuum a large table, and the first test should find it as later ones will.
    const large = used.filter(table => !isSmall(table))
    if (large.length > 0) await keepingEstimates(connection, version, () => vacuum(OPTIONS, large))
  }

  const catalogs = await connection.run<{ name: string }>(`
    SELECT relname AS name FROM pg_class
    WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r' AND NOT relisshared`)
  await connection.run(`VACUUM (${OPTIONS}) ${catalogs.map(({ name }) => name)}`)
}

/** Does the work only if the planner's estimates can be set back afterwards. */
async function keepingEstimates(
  connection: Connection,
  version: number,
  work: () => Promise<void>,
): Promise<void> {
  const rights = await readRights({ connection, version })
  if (!rights.setsEstimates) return
  const before = parseStorage(await connection.one(ALL_STORAGE.text))
  await work()
  const estimates = new Map([...before].map(([oid, { estimate }]) => [oid, estimate]))
  await connection.batch([settingEstimates(estimates, rights)])
}

/** An index on a function that needs its own search_path cannot be rebuilt here. Its table stays as it is. */
function ignoreRefusal(error: unknown): void {
  if (codeOf(error) !== 'SERVER_ERROR') throw error
}

// The last step of a template's build. A reset cannot make dead rows or spare pages again, and it must vacuum a large
// table. If the template kept such tables as the migrations left them, the first test would find them in one shape
// and later tests in another. So they are vacuumed or packed once, here, and the planner's estimates are set back.
//
// Other tables are left alone, because a VACUUM changes where new rows go and what the planner believes.
import { codeOf } from '../../errors.js'
import { readRights } from '../../shared/server/abilities.js'
import type { Connection } from '../../shared/server/connection.js'
import { qualified } from '../../shared/server/sql.js'
import { ALL_STORAGE, parseStorage } from '../reset/detect/storage.js'
import { isRebuiltAlike, isSmall, oidsOf, type Table } from '../reset/inventory.js'
import { countRows, readEach, readTables } from '../reset/read-inventory.js'
import { settingEstimates } from '../reset/undo/estimates.js'

const OPTIONS = 'FREEZE, TRUNCATE, INDEX_CLEANUP true'
/**
 * From version 16 on, COPY adds up to 64 pages at a time, and may leave them empty. A table with more pages than this
 * is large even without those, and is vacuumed anyway.
 */
const MOST_PAGES_WITH_SPARE = 96

/** Returns the ids of the tables that are left as VACUUM FULL wrote them. `isCopy` is true for `cloneOf`. */
export async function vacuumTemplate(
  connection: Connection,
  version: number,
  isCopy: boolean,
): Promise<number[]> {
  const used = (await readTables(connection)).filter(({ kind, pages }) => kind === 'table' && pages > 0)
  const vacuum = async (options: string, tables: readonly Table[]): Promise<void> => {
    const names = tables.map(table => `${version >= 18 ? 'ONLY ' : ''}${qualified(table)}`)
    if (names.length > 0) await connection.run(`VACUUM (${options}) ${names}`)
  }
  const packed: Table[] = []

  if (isCopy) {
    // A database that has been in use has holes among its rows, which no reset could make again.
    await vacuum(OPTIONS, used)
    for (const table of used.filter(isSmall)) await vacuum('FULL', [table]).catch(ignoreRefusal)
    await vacuum(OPTIONS, used.filter(isSmall))
  } else {
    // Only the tables that a reset could not bring back as they are.
    const loose = new Set([
      ...(await withSparePages(connection, used)),
      ...(await withHoles(connection, used)),
    ])
    if (loose.size > 0 || !used.every(isSmall)) {
      await keepingEstimates(connection, version, used, async () => {
        // VACUUM FULL alone would copy dead rows for as long as any database has an older transaction.
        await vacuum(OPTIONS, [...loose])
        for (const table of loose) await vacuum('FULL', [table]).then(() => packed.push(table), ignoreRefusal)
        const tables = await readTables(connection, oidsOf(used))
        await vacuum(
          OPTIONS,
          tables.filter(table => !isSmall(table)),
        )
      })
    }
  }

  const catalogs = await connection.run<{ name: string }>(`
    SELECT relname AS name FROM pg_class
    WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r' AND NOT relisshared`)
  await connection.run(`VACUUM (${OPTIONS}) ${catalogs.map(({ name }) => name)}`)
  return oidsOf(packed)
}

/** The tables that have rows, and after the last of them pages with none. */
async function withSparePages(connection: Connection, tables: readonly Table[]): Promise<Table[]> {
  const candidates = tables.filter(
    ({ readable, pages }) => readable && pages > 1 && pages <= MOST_PAGES_WITH_SPARE,
  )
  const lastPages = await readEach(connection, candidates, '(max(ctid)::text::point)[0]')
  return candidates.filter(({ oid, pages }) => Number(lastPages.get(oid) ?? pages) + 1 < pages)
}

/** The small tables that were never vacuumed, and hold dead rows, or rows that would have another size if they were written today. */
async function withHoles(connection: Connection, tables: readonly Table[]): Promise<Table[]> {
  const candidates = tables.filter(
    table => table.readable && !table.vacuumed && isSmall(table) && table.indexes.every(isRebuiltAlike),
  )
  const counted = await countRows(connection, candidates)
  const holed = oidsOf(
    counted.filter(({ dense, keepsRowSizes, pages }) => !dense || (pages > 1 && !keepsRowSizes)),
  )
  return candidates.filter(({ oid }) => holed.includes(oid))
}

/** Does the work only if the planner's estimates can be set back afterwards. */
async function keepingEstimates(
  connection: Connection,
  version: number,
  tables: readonly Table[],
  work: () => Promise<void>,
): Promise<void> {
  const rights = await readRights({ connection, version })
  if (!rights.setsEstimates) return
  const before = parseStorage(await connection.one(ALL_STORAGE.text))
  await work()
  const oids = new Set(oidsOf(tables.flatMap(table => [table, ...table.indexes])))
  const oldPages = new Map(tables.map(({ oid, pages }) => [oid, pages]))
  const growth = new Map(
    (await readTables(connection, oidsOf(tables))).map(({ oid, pages }) => [
      oid,
      pages / (oldPages.get(oid) as number),
    ]),
  )
  const estimates = new Map(
    [...before].flatMap(([oid, { estimate }]) =>
      oids.has(oid) ? [[oid, scaled(estimate, growth.get(oid))]] : [],
    ),
  )
  await connection.batch([settingEstimates(estimates, rights, version)])
}

/** The planner multiplies a measured table's rows per page by its true size, so the pages must change as that has. */
function scaled(estimate: string, growth = 1): string {
  const [pages, ...rest] = estimate.split(' ')
  if (pages === '0' || growth === 0) return estimate
  return [Math.max(1, Math.round(Number(pages) * growth)), ...rest].join(' ')
}

/** An index on a function that needs its own search_path cannot be rebuilt here. Its table stays as it is. */
function ignoreRefusal(error: unknown): void {
  if (codeOf(error) !== 'SERVER_ERROR') throw error
}

import { bundledDirectory } from '../../dist/server/embedded/binaries.js'
import { fetchPostgres } from '../../dist/server/embedded/fetch-postgres.js'

/**
 * The bin folder of a major version of PostgreSQL. Version 18 is the bundled one. Another is fetched if need be, as
 * by `pgtest install`, which itself refuses a version as old as 13.
 */
export async function binDirOf(major) {
  const version = Number(major)
  return version === 18 ? bundledDirectory() : (await fetchPostgres({ version, extensions: [] })).directory
}

import { PgtestError } from '../../errors.js'
import { readSettings } from '../../shared/config/settings.js'
import { allKeeperDirectories } from '../../shared/link/keeper-directory.js'
import type { Guest } from '../../shared/link/protocol.js'
import { PREFIX } from '../../shared/server/names.js'
import { ClientLease } from './client-lease.js'
import { linkTo } from './keeper-link.js'
import { TestDatabase } from './test-database.js'

/**
 * A `TestDatabase` for a lease that another process of the run holds, named by its URL. It can query, reset and
 * checkpoint. Its `release()` only detaches. One process at a time may be attached to a lease.
 */
export function attachDatabase(url: string | undefined = usualUrl()): Promise<TestDatabase> {
  return attachAs('runner', url)
}

/** @internal */
export async function attachAs(guest: Guest, url: string | undefined): Promise<TestDatabase> {
  const { database, password, port } = partsOf(url)
  const settings = readSettings()
  // The holder's options are unknown here, so we ask each keeper of this user.
  for (const directory of allKeeperDirectories(settings.cacheDir)) {
    const link = await linkTo(directory, settings)
    const grant = await link?.call('attach', database, password, guest).catch(error => {
      if (link.failure) return undefined
      link.close()
      throw error
    })
    if (!link || !grant) {
      link?.close()
      continue
    }
    const lease = new ClientLease(
      { ...settings, leaks: 'ignore', keepFailed: grant.keepFailed === true },
      undefined,
      () => link.close(),
    )
    const gateway = port === grant.gateway?.port
    await lease.begin(Promise.resolve({ link, grant, server: grant.server, gateway }))
    return new TestDatabase(lease)
  }
  throw new PgtestError(
    'INVALID_CONFIG',
    `attachDatabase: no process of this run holds a lease on the database "${database}" with that URL. ` +
      "Run the tests under pgtest exec, or call globalDatabase(supervisor) first, in the runner's configuration file or global set-up.",
  )
}

/** Under `pgtest exec`, the application's variables may have other names. */
function usualUrl(): string | undefined {
  const { DATABASE_URL, PGTEST_LEASE_URL } = process.env
  return DATABASE_URL?.includes(`/${PREFIX}`) ? DATABASE_URL : (PGTEST_LEASE_URL ?? DATABASE_URL)
}

// No error quotes the URL, which may hold the password of the developer's own database.
function partsOf(url: unknown): { database: string; password: string; port: number } {
  try {
    const { pathname, password, port } = new URL(String(url))
    return {
      database: decodeURIComponent(pathname.slice(1)),
      password: decodeURIComponent(password),
      port: Number(port),
    }
  } catch {
    throw new PgtestError(
      'INVALID_CONFIG',
      "attachDatabase needs a lease's URL, as its argument or in DATABASE_URL. Under pgtest exec it finds one by itself.",
    )
  }
}

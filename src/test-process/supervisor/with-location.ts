import type { Settings } from '../../shared/config/settings.js'
import type { Location } from '../../shared/server/server.js'
import { type KeeperLink, linkToKeeper } from './keeper-link.js'

/** Calls `work` with the server that the settings choose. The embedded one is started if need be, and stays up meanwhile. */
export async function withLocation<T>(
  settings: Settings,
  work: (location: Location, keeper?: KeeperLink) => Promise<T>,
): Promise<T> {
  const { server } = settings
  if (server.kind === 'external') return work({ address: await server.address(), source: server.source })
  const locate = async (): Promise<{ keeper: KeeperLink; location: Location }> => {
    const keeper = await linkToKeeper(settings)
    try {
      return { keeper, location: await keeper.call('locate') }
    } catch (error) {
      // It was stopping just as we connected.
      if (keeper.failure) return locate()
      keeper.close()
      throw error
    }
  }
  const { keeper, location } = await locate()
  return work(location, keeper).finally(() => keeper.close())
}

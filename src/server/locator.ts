import type { ServerChoice } from '../config/server-choice.js'
import { type KeeperLink, linkToKeeper } from './embedded/keeper-link.js'
import type { Location } from './server.js'

/** Finds the chosen server. The embedded one is started if need be, and runs at least until `letGo`. */
export class Locator {
  readonly #choice: ServerChoice
  #link?: KeeperLink

  constructor(choice: ServerChoice) {
    this.#choice = choice
  }

  async locate(): Promise<Location> {
    const choice = this.#choice
    if (choice.kind === 'external') return { address: await choice.address(), source: choice.source }
    const link = await linkToKeeper(choice)
    this.letGo()
    this.#link = link
    return link.location
  }

  letGo(): void {
    this.#link?.close()
    this.#link = undefined
  }
}

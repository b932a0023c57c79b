import { MIGRATION_MS } from '../../shared/link/migration.js'
import { existingRolesIn } from '../../shared/server/existing-roles.js'
import type { Server } from '../../shared/server/server.js'
import { survey } from '../../shared/server/sweep.js'
import { poll } from '../../shared/support/time.js'
import { bringBack, findOldRoles, findReplaceable, setAside, settleOldRoles } from './old-roles.js'

const LOCK = 'old roles'
/** Another build may be waiting for this one, as when a migrator uses a Supervisor of its own. */
const OTHER_BUILDS_MS = 60_000
/**
 * A second try is needed if another build takes the free name first. With no limit, a migration that creates a role
 * twice would be tried for ever.
 */
const MOST_TRIES_FOR_A_ROLE = 2

/**
 * Roles outlive templates, so a migration's bare CREATE ROLE fails when its template is built again. On the
 * embedded server, this frees the names of such roles during one template's build.
 */
export class RoleReplacement {
  readonly #server: Server
  /** The role that runs the migrations. */
  readonly #owner: string
  /** By name: the role that first had it, and how often it has been in the way. */
  readonly #replaced = new Map<string, { readonly oid: number; tries: number }>()
  #locked = false

  constructor(server: Server, owner: string) {
    this.#server = server
    this.#owner = owner
  }

  /** Drops the old roles that nothing needs any more, and finishes the work of a build that was killed. */
  static async tidy(server: Server): Promise<void> {
    if (!server.embedded || (await findOldRoles(server.control)).length === 0) return
    await server.locks.ifFree(LOCK, () => settleOldRoles(server))
  }

  /** The roles that a build's error or warnings complain of, if another try without them could do better. */
  async inTheWayOf(complaint: string): Promise<string[]> {
    const names = existingRolesIn(complaint).filter(
      name => (this.#replaced.get(name)?.tries ?? 0) < MOST_TRIES_FOR_A_ROLE,
    )
    if (!this.#server.embedded || names.length === 0) return []
    return (await findReplaceable(this.#server.control, names, this.#owner)).map(({ name }) => name)
  }

  /** Frees these names, and again those that the last try has taken. Its database must have been dropped. */
  async free(names: readonly string[]): Promise<void> {
    const server = this.#server
    this.#locked ||= await poll(MIGRATION_MS, () => server.locks.take(LOCK))
    if (!this.#locked) return
    // Another build may be about to grant something to one of these roles.
    await poll(OTHER_BUILDS_MS, async () => (await survey(server)).every(({ state }) => state !== 'building'))
    for (const role of await findReplaceable(
      server.control,
      [...names, ...this.#replaced.keys()],
      this.#owner,
    )) {
      await setAside(server.control, role)
      if (!this.#replaced.has(role.name)) this.#replaced.set(role.name, { oid: role.oid, tries: 0 })
    }
    for (const [name, replaced] of this.#replaced) if (names.includes(name)) replaced.tries++
  }

  /** After a build that has failed, and has been dropped: gives each name back to the role that had it. */
  async undo(): Promise<void> {
    if (!this.#locked) return
    const { control } = this.#server
    for (const role of await findReplaceable(control, [...this.#replaced.keys()], this.#owner)) {
      await setAside(control, role)
    }
    for (const role of await findOldRoles(control)) {
      if (this.#replaced.get(role.formerName)?.oid === role.oid) await bringBack(control, role)
    }
  }

  async finish(): Promise<void> {
    if (!this.#locked || !this.#server.control.alive) return
    await settleOldRoles(this.#server).finally(() => this.#server.locks.free(LOCK))
  }
}

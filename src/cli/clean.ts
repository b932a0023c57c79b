import { sqlStateOf } from '../server/connection.js'
import type { Server } from '../server/server.js'
import { identifier } from '../server/sql.js'
import { isNeededBy, type Selector, survey, sweep, sweepable } from '../server/sweep.js'
import { print, type Verb, withServer } from './verb.js'

const STILL_DEPENDED_ON = '2BP01'

export const clean: Verb = {
  usage: 'clean [--kept] [--templates] [--all] [--dry-run]',
  summary: 'Drops what dead runs left, and what the flags name. Never touches what a live run holds.',
  flags: {
    '--kept': 'also drop kept databases',
    '--templates': 'also drop templates',
    '--all': 'both; on the embedded server, also the roles that migrations and tests made',
    '--dry-run': 'only say what would be dropped',
  },
  run: flags =>
    withServer(async (server, keeper) => {
      // The embedded server's keeper holds on to a pool for a while, in case another run wants it.
      if (!flags.has('--dry-run')) await keeper?.call('closeUnusedPools')
      const all = flags.has('--all')
      const named = {
        kept: all || flags.has('--kept'),
        template: all || flags.has('--templates'),
        orphaned: true,
      }
      const select: Selector = ({ state }) => Reflect.get(named, state) === true
      const dryRun = flags.has('--dry-run')
      const chosen = dryRun ? sweepable(await survey(server), select) : await sweep(server, select)
      for (const { name, state } of chosen) print(`${dryRun ? 'would drop' : 'dropped'} ${name} (${state})`)

      const remaining = await survey(server)
      const inUse = remaining.filter(one => select(one) && one.held)
      for (const { name } of inUse) print(`left ${name}, which a live run holds`)
      const staying = remaining.filter(({ name }) => !chosen.some(one => one.name === name))
      const needed = staying.filter(one => select(one) && !one.held && isNeededBy(staying, one.name))
      for (const { name } of needed)
        print(`left ${name}, the template of a kept database. Add --kept to drop both`)
      if (chosen.length + inUse.length + needed.length === 0) print('Nothing to drop.')
      if (all && server.embedded && !dryRun && remaining.length === 0) await dropRoles(server)
      return 0
    }),
}

/** Every role on the embedded server, but for its superuser, was made by this project's migrations or tests. */
async function dropRoles({ control }: Server): Promise<void> {
  const roles = await control.run<{ name: string }>('SELECT rolname AS name FROM pg_roles WHERE oid >= 16384')
  for (const { name } of roles) {
    try {
      await control.run(`DROP ROLE ${identifier(name)}`)
      print(`dropped the role ${name}`)
    } catch (error) {
      if (sqlStateOf(error) !== STILL_DEPENDED_ON) throw error
      print(`left the role ${name}, which something still depends on`)
    }
  }
}

import { PgtestError } from '../errors.js'
import { escapeControls } from '../shared/evidence/escape.js'
import { sqlStateOf } from '../shared/server/connection.js'
import { dropDatabase } from '../shared/server/drop-database.js'
import type { Server } from '../shared/server/server.js'
import { identifier } from '../shared/server/sql.js'
import { isNeededBy, type Selector, type State, survey, sweep, sweepable } from '../shared/server/sweep.js'
import { findUnmanaged } from '../shared/server/unmanaged.js'
import { say } from '../shared/support/say.js'
import { suggest } from '../shared/support/suggest.js'
import { BAD_USAGE, print, type Verb, withServer } from './verb.js'

const STILL_DEPENDED_ON = '2BP01'

export const clean: Verb = {
  usage: 'clean [NAME...] [--kept] [--templates] [--all] [--dry-run]',
  summary:
    'Drops the named kept databases, or else what dead runs left and what the flags name. Never touches what a live run holds.',
  flags: {
    '--kept': 'also drop every kept database',
    '--templates': 'also drop templates',
    '--all': 'both; on the embedded server, also the databases and roles that migrations and tests made',
    '--dry-run': 'only say what would be dropped',
  },
  operands: { least: 0, most: Number.POSITIVE_INFINITY },
  async run(flags, names): Promise<number> {
    const dryRun = flags.has('--dry-run')
    if (names.length > 0) {
      const wider = [...flags.keys()].find(flag => flag !== '--dry-run')
      if (!wider) return withServer(server => cleanByName(server, names, dryRun))
      say(`clean takes either names or ${wider}, which would drop more than those. Leave one of them out.`)
      return BAD_USAGE
    }
    return withServer(async (server, keeper) => {
      // The embedded server's keeper holds on to a pool for a while, in case another run wants it.
      if (!dryRun) await keeper?.call('closeUnusedPools')
      await cleanByFlags(server, flags, dryRun)
      return 0
    })
  },
}

/** Drops nothing unless every name is that of a kept database. Returns the exit status. */
async function cleanByName(server: Server, names: readonly string[], dryRun: boolean): Promise<number> {
  const kept = (await survey(server)).filter(({ state }) => state === 'kept').map(({ name }) => name)
  const unknown = names.find(name => !kept.includes(name))
  if (unknown !== undefined) {
    throw new PgtestError(
      'INVALID_CONFIG',
      `No database called "${unknown}" is kept on this server, chosen by ${server.location.source}, so nothing was ` +
        `dropped.${suggest(unknown, kept)} To see what is kept, run: npx pgtest-supervisor list`,
    )
  }
  const { left } = await dropSelected(
    server,
    ({ name, state }) => state === 'kept' && names.includes(name),
    dryRun,
  )
  return left > 0 ? 1 : 0
}

async function cleanByFlags(
  server: Server,
  flags: ReadonlyMap<string, string>,
  dryRun: boolean,
): Promise<void> {
  const all = flags.has('--all')
  const wanted: Partial<Record<State, boolean>> = {
    kept: all || flags.has('--kept'),
    template: all || flags.has('--templates'),
    orphaned: true,
  }
  const { dropped, left } = await dropSelected(server, ({ state }) => wanted[state] === true, dryRun)
  const unmanaged = all ? await findUnmanaged(server) : []
  if (dropped + left + unmanaged.length === 0) print('Nothing to drop.')
  if (!all || !server.embedded) return

  // Nothing tells which run made such a database or role, so all of them stay while any run is alive.
  const isRunAlive = (await survey(server)).some(({ held }) => held)
  for (const name of unmanaged) {
    if (!isRunAlive && !dryRun) await dropDatabase(server, name)
    const shown = escapeControls(name)
    print(
      isRunAlive ? `left ${shown}, which a live run may be using` : droppedLine(shown, 'unmanaged', dryRun),
    )
  }
  if (!dryRun && (await survey(server)).length === 0) await dropRoles(server)
}

/** Prints a line for each selected database. Returns how many were dropped, and how many had to be left. */
async function dropSelected(
  server: Server,
  select: Selector,
  dryRun: boolean,
): Promise<{ dropped: number; left: number }> {
  const dropped = dryRun ? sweepable(await survey(server), select) : await sweep(server, select)
  for (const { name, state } of dropped) print(droppedLine(name, state, dryRun))

  const staying = (await survey(server)).filter(({ name }) => !dropped.some(one => one.name === name))
  const left = staying.filter(one => select(one) && (one.held || isNeededBy(staying, one.name)))
  for (const { name, held } of left) {
    const why = held ? 'which a live run holds' : 'the template of a kept database. Add --kept to drop both'
    print(`left ${name}, ${why}`)
  }
  return { dropped: dropped.length, left: left.length }
}

function droppedLine(name: string, state: string, dryRun: boolean): string {
  return `${dryRun ? 'would drop' : 'dropped'} ${name} (${state})`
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

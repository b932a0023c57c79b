import { escapeControls } from '../shared/evidence/escape.js'
import type { Server } from '../shared/server/server.js'
import { type Surveyed, survey } from '../shared/server/sweep.js'
import { findUnmanaged } from '../shared/server/unmanaged.js'
import { formatTable } from '../shared/support/format-table.js'
import { print, type Verb, withServer } from './verb.js'

const AGE_UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['min', 60],
] as const

interface Entry {
  readonly name: string
  readonly type: Surveyed['type']
  readonly state: Surveyed['state'] | 'unmanaged'
  readonly test: string | null
  /** Since it entered this state; for a template, roughly since its last use. */
  readonly ageSeconds: number | null
  readonly bytes: number | null
}

export const list: Verb = {
  usage: 'list [--json]',
  summary:
    'Lists templates, and pooled, leased, kept and orphaned databases; on the embedded server, also those that tests made.',
  flags: { '--json': 'print a JSON array instead of a table' },
  async run(flags): Promise<number> {
    const entries = await withServer(readEntries)
    if (flags.has('--json')) print(JSON.stringify(entries, null, 2))
    else if (entries.length === 0) print('Nothing of ours is on this server.')
    else print(formatTable([['NAME', 'STATE', 'AGE', 'SIZE', 'TEST'], ...entries.map(toRow)]))
    return 0
  },
}

async function readEntries(server: Server): Promise<Entry[]> {
  const entries: Entry[] = []
  for (const { name, type, state, label } of await survey(server)) {
    const test = (label && 'test' in label && label.test) || null
    const ageSeconds = label ? Math.max(0, Math.round((Date.now() - label.at) / 1000)) : null
    entries.push({ name, type, state, test, ageSeconds, bytes: await sizeOf(server, type, name) })
  }
  for (const name of await findUnmanaged(server)) {
    const bytes = await sizeOf(server, 'database', name)
    entries.push({ name, type: 'database', state: 'unmanaged', test: null, ageSeconds: null, bytes })
  }
  return entries.sort((a, b) => a.state.localeCompare(b.state))
}

async function sizeOf({ control }: Server, type: Entry['type'], name: string): Promise<number | null> {
  const sql =
    type === 'database'
      ? 'SELECT pg_database_size($1::name) AS bytes'
      : `SELECT coalesce(sum(pg_relation_size(oid)), 0)::bigint AS bytes
         FROM pg_class WHERE relnamespace = to_regnamespace($1)`
  // A live run may have dropped it since the survey.
  const [row] = await control.run<{ bytes: number }>(sql, [name]).catch(() => [])
  return row?.bytes ?? null
}

function toRow({ name, type, state, test, ageSeconds, bytes }: Entry): string[] {
  return [
    escapeControls(name),
    type === 'schema' ? `${state} schema` : state,
    ageSeconds === null ? '' : formatAge(ageSeconds),
    bytes === null ? '' : `${(bytes / 2 ** 20).toFixed(1)} MB`,
    test?.replace(/\p{Cc}+/gu, ' ') ?? '',
  ]
}

function formatAge(seconds: number): string {
  const [unit, size] = AGE_UNITS.find(([, size]) => seconds >= size) ?? ['s', 1]
  return `${Math.floor(seconds / size)} ${unit}`
}

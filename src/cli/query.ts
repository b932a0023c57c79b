import type { CustomTypesConfig, DatabaseError, QueryArrayResult } from 'pg'
import { messageOf, PgtestError } from '../errors.js'
import type { Address } from '../shared/config/address.js'
import { escapeControls, escapeEachLine } from '../shared/evidence/escape.js'
import { findKept } from '../shared/evidence/kept.js'
import { connect, disconnect, socketOf } from '../shared/server/connect.js'
import { identifier } from '../shared/server/sql.js'
import { print, type Verb, withServer } from './verb.js'

/** Every value is printed as PostgreSQL writes it. */
const types = { getTypeParser: () => String } as unknown as CustomTypesConfig
/** A longer value runs past its column, rather than widening it for every row. */
const WIDEST_COLUMN = 60

type Result = QueryArrayResult<(string | null)[]>

export const query: Verb = {
  usage: 'query NAME SQL',
  summary: 'Runs a statement in a kept database, or one that a paused test holds, and prints the rows.',
  operands: { least: 2, most: 2 },
  run: (_flags, [name = '', sql = '']) =>
    withServer(async server => {
      const { type } = await findKept(server, name)
      const results = await (type === 'database'
        ? execute(server.addressOf(name), sql)
        : execute(server.location.address, sql, name))
      print(results.map(formatResult).join('\n\n'))
      return 0
    }),
}

async function execute(address: Address, sql: string, schema?: string): Promise<Result[]> {
  const client = await connect(address, { types })
  socketOf(client).ref()
  try {
    // This is a statement and not a start-up option, which a pooler might drop.
    if (schema) await client.query(`SET search_path = ${identifier(schema)}`)
    return [await client.query({ text: sql, rowMode: 'array' })].flat()
  } catch (error) {
    const { detail, hint } = error as DatabaseError
    const said = [messageOf(error), detail, hint].filter(Boolean).join('\n')
    throw new PgtestError('SERVER_ERROR', `PostgreSQL said: ${escapeEachLine(said)}`, error)
  } finally {
    await disconnect(client)
  }
}

function formatResult({ command, rowCount, fields, rows }: Result): string {
  if (fields.length === 0)
    return [command ?? 'There was no statement to run.', rowCount ?? []].flat().join(' ')
  const lines = [fields.map(({ name }) => name), ...rows].map(row =>
    row.map(cell => escapeControls(cell ?? 'NULL')),
  )
  const widths = fields.map((_, column) =>
    lines.reduce((width, line) => Math.min(WIDEST_COLUMN, Math.max(width, line[column]?.length ?? 0)), 0),
  )
  const table = lines.map(line =>
    line
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  )
  return `${table.join('\n')}\n(${rows.length} ${rows.length === 1 ? 'row' : 'rows'})`
}

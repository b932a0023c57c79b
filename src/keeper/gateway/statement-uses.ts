// Tells which prepared statements a client is about to use, from messages that have not yet gone to the server.
import { FROM_CLIENT, statementIn, stringsIn } from './messages.js'

const HEADER_BYTES = 5
const GAP = String.raw`(?:\s|/\*.*?\*/|--[^\n]*\n)`
const NAME = String.raw`(?:"((?:[^"]|"")+)"|([\p{L}_][\p{L}\w$]*))`

/** `deallocate` means that the client only removes the statement, by the SQL command of that name. */
export type Use = 'run' | 'deallocate'

/** By name, the first use that these messages make of each statement that they do not first prepare or close. */
export function usesIn(chunk: Buffer): Map<string, Use> {
  const uses = new Map<string, Use>()
  const replaced = new Set<string | undefined>()
  const note = (name: string | undefined, use: Use): void => {
    if (name !== undefined && !replaced.has(name) && !uses.has(name)) uses.set(name, use)
  }
  for (const [type, body] of messagesIn(chunk)) {
    const [first = '', second = ''] = stringsIn(body, 2)
    if (type === FROM_CLIENT.bind) note(second, 'run')
    if (type === FROM_CLIENT.describe) note(statementIn(body), 'run')
    if (type === FROM_CLIENT.close) replaced.add(statementIn(body))
    if (type === FROM_CLIENT.parse) replaced.add(first)
    if (type === FROM_CLIENT.parse || type === FROM_CLIENT.query) {
      const sql = type === FROM_CLIENT.parse ? second : first
      for (const name of namesAfter('execute', sql)) note(name, 'run')
      for (const name of namesAfter(`deallocate(?:${GAP}+prepare)?`, sql)) note(name, 'deallocate')
    }
  }
  return uses
}

/** The names that follow a keyword anywhere in some SQL, spelt as PostgreSQL stores them. */
export function namesAfter(keyword: string, sql: string): string[] {
  return [...sql.matchAll(new RegExp(String.raw`\b${keyword}\b${GAP}*${NAME}`, 'gisu'))].map(
    ([, quoted, bare = '']) =>
      quoted?.replaceAll('""', '"') ?? bare.replace(/[A-Z]/g, letter => letter.toLowerCase()),
  )
}

/** The type and body of each message that begins in the chunk. The last body may be incomplete. */
function* messagesIn(chunk: Buffer): Generator<[number, Buffer]> {
  for (let start = 0; start + HEADER_BYTES <= chunk.length; ) {
    const end = start + 1 + chunk.readUInt32BE(start + 1)
    yield [chunk[start] as number, chunk.subarray(start + HEADER_BYTES, end)]
    start = end
  }
}

// A client that speaks PostgreSQL's protocol by hand, for what no driver would send.
import { once } from 'node:events'
import { connect } from 'node:net'

export const PROTOCOL_3_0 = 0x30000
export const PROTOCOL_3_2 = 0x30002

function bytesOf(field) {
  if (typeof field === 'string') return Buffer.from(`${field}\0`)
  if (typeof field !== 'number') return Buffer.from(field)
  const bytes = Buffer.alloc(4)
  bytes.writeInt32BE(field)
  return bytes
}

/** Strings end with a zero byte, numbers take four bytes, and lists of bytes go as they are. */
export function packet(...fields) {
  const body = Buffer.concat(fields.map(bytesOf))
  return Buffer.concat([bytesOf(body.length + 4), body])
}

export const message = (type, ...fields) => Buffer.concat([Buffer.from(type), packet(...fields)])
export const parse = (name, sql) => message('P', name, sql, [0, 0])
export const bind = name => message('B', '', name, [0, 0, 0, 0, 0, 0])
export const EXECUTE = message('E', '', 0)
export const SYNC = message('S')

export async function dial({ host, port }) {
  const socket = connect({ host, port, noDelay: true }).on('error', () => {})
  await once(socket, 'connect')
  let buffered = Buffer.alloc(0)
  let wake = () => {}
  socket.on('close', () => wake())
  socket.on('data', chunk => {
    buffered = Buffer.concat([buffered, chunk])
    wake()
  })
  const bytes = async count => {
    while (buffered.length < count && !socket.destroyed) await new Promise(resolve => (wake = resolve))
    if (buffered.length < count) return undefined
    const taken = buffered.subarray(0, count)
    buffered = buffered.subarray(count)
    return taken
  }
  const wire = {
    socket,
    bytes,
    send: (...parts) => socket.write(Buffer.concat(parts)),
    /** The messages up to the next of this type, or to the end of the connection. */
    async until(last = 'Z') {
      const messages = []
      for (let header; messages.at(-1)?.type !== last && (header = await bytes(5)); ) {
        messages.push({ type: header.toString('latin1', 0, 1), body: await bytes(header.readInt32BE(1) - 4) })
      }
      return messages
    },
    async logIn({ user, database, password }, { version = PROTOCOL_3_0, parameters = {} } = {}) {
      wire.send(packet(version, ...Object.entries({ user, database, ...parameters }).flat(), ''))
      await wire.until('R')
      wire.send(message('p', password))
      return wire.until()
    },
  }
  return wire
}

export const typesOf = messages => messages.map(({ type }) => type).join('')

/** The first column of each row among these messages. */
export const valuesOf = messages =>
  messages
    .filter(({ type }) => type === 'D')
    .map(({ body }) => body.toString('utf8', 6, 6 + body.readInt32BE(2)))

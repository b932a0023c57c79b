// The messages of PostgreSQL's wire protocol that the gateway writes or looks into. All others pass unread.

/** The first byte of a message from a client. */
export const FROM_CLIENT = {
  bind: 0x42,
  close: 0x43,
  describe: 0x44,
  execute: 0x45,
  functionCall: 0x46,
  flush: 0x48,
  parse: 0x50,
  query: 0x51,
  sync: 0x53,
  terminate: 0x58,
  copyDone: 0x63,
  copyData: 0x64,
  copyFail: 0x66,
  password: 0x70,
} as const

/** The first byte of a message from the server. */
export const FROM_SERVER = {
  parseComplete: 0x31,
  bindComplete: 0x32,
  closeComplete: 0x33,
  notification: 0x41,
  commandComplete: 0x43,
  dataRow: 0x44,
  error: 0x45,
  copyIn: 0x47,
  emptyQuery: 0x49,
  backendKey: 0x4b,
  authentication: 0x52,
  parameterStatus: 0x53,
  rowDescription: 0x54,
  functionResult: 0x56,
  ready: 0x5a,
  noData: 0x6e,
  portalSuspended: 0x73,
} as const

/** What a start-up packet has in place of a protocol version, when it is not a login. */
export const REQUEST = { cancel: 80877102, ssl: 80877103, gss: 80877104 } as const

/** The first field of an authentication message. */
export const AUTHENTICATION = {
  ok: 0,
  cleartext: 3,
  md5: 5,
  sasl: 10,
  saslContinue: 11,
  saslFinal: 12,
} as const

/** A string is sent with a zero byte after it, and a number as four bytes. */
type Field = string | number | Buffer

/** A packet with a length but no type, as the first on a connection is. */
export function packet(...fields: Field[]): Buffer {
  const bytes = Buffer.concat([0, ...fields].map(bytesOf))
  bytes.writeInt32BE(bytes.length)
  return bytes
}

export function message(type: number, ...fields: Field[]): Buffer {
  return Buffer.concat([Buffer.of(type), packet(...fields)])
}

export function int16(value: number): Buffer {
  return Buffer.of(value >> 8, value & 0xff)
}

/** The first `count` strings of a body, or all of them. */
export function stringsIn(body: Buffer, count = Infinity, encoding: BufferEncoding = 'utf8'): string[] {
  const strings: string[] = []
  for (
    let start = 0, end = 0;
    strings.length < count && (end = body.indexOf(0, start)) >= 0;
    start = end + 1
  ) {
    strings.push(body.toString(encoding, start, end))
  }
  return strings
}

/** The prepared statement that the body of a Close or Describe message names. Undefined if it names a portal. */
export function statementIn(body: Buffer): string | undefined {
  const [target] = stringsIn(body, 1)
  return target?.startsWith('S') ? target.slice(1) : undefined
}

export function columnsOf(dataRow: Buffer): (string | null)[] {
  let offset = 2
  return Array.from({ length: dataRow.readInt16BE(0) }, () => {
    const length = dataRow.readInt32BE(offset)
    offset += 4 + Math.max(0, length)
    return length < 0 ? null : dataRow.toString('utf8', offset - length, offset)
  })
}

/** The names and types of the columns in a RowDescription, as one text. Which table they come from is left out. */
export function shapeOf(rowDescription: Buffer | undefined): string {
  const fields = rowDescription?.toString('latin1', 2) ?? ''
  return fields.replace(/([^\0]*\0).{6}(.{10}).{2}/gs, '$1$2')
}

/** An ErrorResponse: one that the server sent, or one that the gateway is about to send. */
export class WireError extends Error {
  private constructor(
    text: string,
    /** The SQLSTATE. */
    readonly code: string,
    readonly fatal: boolean,
    /** The whole message, ready to be sent to a client. */
    readonly bytes: Buffer,
  ) {
    super(text)
  }

  static fromBody(body: Buffer): WireError {
    const fields = new Map(stringsIn(body).map(field => [field[0], field.slice(1)]))
    const fatal = fields.get('V') !== 'ERROR'
    return new WireError(
      fields.get('M') ?? '',
      fields.get('C') ?? '',
      fatal,
      message(FROM_SERVER.error, body),
    )
  }

  /** An error of ours that stands for one of the server's. Some drivers know it by the routine that raises it. */
  static refusal(code: string, text: string, routine: string): WireError {
    const bytes = message(FROM_SERVER.error, 'SERROR', 'VERROR', `C${code}`, `M${text}`, `R${routine}`, '')
    return new WireError(text, code, false, bytes)
  }

  /** An error of ours that ends the connection. */
  static fatal(code: string, text: string): WireError {
    const bytes = message(FROM_SERVER.error, 'SFATAL', 'VFATAL', `C${code}`, `M${text}`, '')
    return new WireError(text, code, true, bytes)
  }
}

/** The SQLSTATEs that the gateway sends or acts on. */
export const SQLSTATE = {
  connectionFailure: '08006',
  protocolViolation: '08P01',
  featureNotSupported: '0A000',
  noSuchStatement: '26000',
  invalidPassword: '28P01',
  noSuchDatabase: '3D000',
  duplicateStatement: '42P05',
  tooManyConnections: '53300',
  adminShutdown: '57P01',
} as const

function bytesOf(field: Field): Buffer {
  if (typeof field === 'string') return Buffer.from(`${field}\0`)
  if (typeof field !== 'number') return field
  const bytes = Buffer.allocUnsafe(4)
  bytes.writeUInt32BE(field)
  return bytes
}

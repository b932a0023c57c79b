import { isUtf8 } from 'node:buffer'

export interface Encoding {
  readonly name: string
  /** How many of the leading bytes are whole characters. The rest wait for the next read. */
  wholeLength(bytes: Buffer): number
  /** The text up to the first fault, and whether there was none. */
  decode(bytes: Buffer): { text: string; valid: boolean }
}

const SAMPLE_BYTES = 1024
const LINE_FEED = 0x0a

const UTF_8: Encoding = {
  name: 'UTF-8',
  wholeLength(bytes: Buffer): number {
    // Holding back a last character that happens to be complete is harmless, and simpler than measuring it.
    for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 3); at--) {
      if (bytes.readUInt8(at) >= 0xc0) return at
    }
    return bytes.length
  },
  decode(bytes: Buffer): { text: string; valid: boolean } {
    if (isUtf8(bytes)) return { text: bytes.toString(), valid: true }
    let start = 0
    for (;;) {
      const end = bytes.indexOf(LINE_FEED, start) + 1 || bytes.length
      if (!isUtf8(bytes.subarray(start, end))) return { text: bytes.toString('utf8', 0, start), valid: false }
      start = end
    }
  },
}

function utf16(order: 'LE' | 'BE'): Encoding {
  return {
    name: `UTF-16${order}`,
    wholeLength(bytes: Buffer): number {
      const even = bytes.length & ~1
      const lastHighByte = bytes[even - (order === 'LE' ? 1 : 2)] ?? 0
      const opensSurrogatePair = (lastHighByte & 0xfc) === 0xd8
      return opensSurrogatePair ? even - 2 : even
    },
    decode(bytes: Buffer): { text: string; valid: boolean } {
      const units = bytes.subarray(0, bytes.length & ~1)
      const text = (order === 'LE' ? units : Buffer.from(units).swap16()).toString('utf16le')
      const fault = text.search(/\p{Surrogate}/u)
      if (fault >= 0) return { text: text.slice(0, fault), valid: false }
      return { text, valid: units.length === bytes.length }
    },
  }
}

/** The encoding that a file's first bytes show, or `undefined` for UTF-32, which is not read. */
export function detectEncoding(head: Buffer): Encoding | undefined {
  const start = head.toString('hex', 0, 4)
  if (/^(fffe0000|0000feff|(?!00)..000000|000000(?!00)..)$/.test(start)) return undefined
  if (start.startsWith('fffe')) return utf16('LE')
  if (start.startsWith('feff')) return utf16('BE')

  // SQL and settings are mostly ASCII, so in UTF-16 without a mark every second byte is mostly zero.
  const sample = head.subarray(0, SAMPLE_BYTES)
  const zerosAt = (parity: number): number => sample.filter((byte, at) => !byte && at % 2 === parity).length
  const oddExcess = zerosAt(1) - zerosAt(0)
  if (Math.abs(oddExcess) > sample.length / 4) return utf16(oddExcess > 0 ? 'LE' : 'BE')
  return UTF_8
}

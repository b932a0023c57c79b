import { linkSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { codeOf } from '../../errors.js'
import { readJson } from '../support/files.js'
import { randomId } from '../support/ids.js'
import { isRunning } from '../support/is-running.js'
import { within } from '../support/time.js'

// One process at a time is in charge of a directory. Node has no file lock, so that process writes a numbered
// file with its port, and the highest number is in charge for as long as it answers there. Only one process can
// create the next number, and it tries only when the last has gone. Every release does this in the same way, since
// they share the embedded server's directory.

const CONTACT_FILE = /^keeper\.(\d+)\.json$/
const ANSWER_MS = 60_000
/** Long enough for somebody to stop a caller in a debugger, halfway through connecting. */
const SIGN_MS = 600_000
const LONGEST_SIGN_BYTES = 1024

/** How to reach the process in charge. Only its user can read the file. */
interface Contact {
  readonly pid: number
  readonly port: number
  /** A caller proves who it is by sending this secret. */
  readonly sign: string
  /** The answer to it, which proves that no other program has taken over the port. */
  readonly countersign: string
}

/** A connection on which both sides have proved who they are. */
export interface Call {
  readonly socket: Socket
  /** The other side's next line, or undefined if it hung up. */
  nextLine(): Promise<string | undefined>
}

/** Calls the process in charge of a directory, if there is one. */
export function callKeeper(directory: string): Promise<Call | undefined> {
  return call(directory, latestNumber(directory))
}

/** This process's being in charge of a directory. */
export interface Charge {
  /** Whether the directory has been deleted. Another process may then have taken charge of a new one there. */
  readonly lost: boolean
  /** Hangs up on everybody. */
  giveUp(): void
}

/** Takes charge of a directory and answers its calls, unless a living process is in charge or gets there first. */
export async function takeCharge(
  directory: string,
  answer: (call: Call) => void,
): Promise<Charge | undefined> {
  const secrets = { sign: randomId(32), countersign: randomId(32) }
  const sockets = new Set<Socket>()
  const listener = createServer(async socket => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)))
    const limit = (): unknown => socket.bytesRead > LONGEST_SIGN_BYTES && socket.destroy()
    const nextLine = lineReader(socket.on('data', limit))
    // A caller that is too slow is treated as one with the wrong secret.
    const sign = await within(SIGN_MS, 'the sign', nextLine()).catch(() => undefined)
    if (sign !== secrets.sign || socket.destroyed) return socket.destroy()
    socket.off('data', limit).write(`${secrets.countersign}\n`)
    return answer({ socket, nextLine })
  })
  await new Promise<void>((resolve, reject) => listener.on('error', reject).listen(0, '127.0.0.1', resolve))
  const stopAnswering = (): void => {
    listener.close()
    for (const socket of sockets) socket.destroy()
  }
  const { port } = listener.address() as AddressInfo
  const file = await publish(directory, { pid: process.pid, port, ...secrets })
  if (!file) return void stopAnswering()
  return {
    get lost(): boolean {
      return readJson<Contact>(file)?.sign !== secrets.sign
    },
    giveUp: stopAnswering,
  }
}

/** Returns the file that it wrote, if that put this process in charge. */
async function publish(directory: string, contact: Contact): Promise<string | undefined> {
  const last = latestNumber(directory)
  const incumbent = await call(directory, last)
  incumbent?.socket.destroy()
  if (incumbent) return undefined
  const draft = join(directory, `keeper.${contact.pid}.draft`)
  try {
    writeFileSync(draft, JSON.stringify(contact), { mode: 0o600 })
    linkSync(draft, contactPath(directory, last + 1))
  } catch (error) {
    // Another was quicker, or the last one has just removed the directory.
    if (codeOf(error) === 'EEXIST' || codeOf(error) === 'ENOENT') return undefined
    throw error
  } finally {
    rmSync(draft, { force: true })
  }
  // A slow candidate may have reused a number that a later one had already cleared away.
  if (latestNumber(directory) !== last + 1) return undefined
  for (const number of numbers(directory))
    if (number <= last) rmSync(contactPath(directory, number), { force: true })
  return contactPath(directory, last + 1)
}

async function call(directory: string, number: number): Promise<Call | undefined> {
  const contact = readJson<Contact>(contactPath(directory, number))
  if (!contact || !isRunning(contact.pid)) return undefined
  const socket = connect(contact.port, '127.0.0.1').on('error', () => {})
  const nextLine = lineReader(socket)
  socket.write(`${contact.sign}\n`)
  try {
    const reply = await within(ANSWER_MS, `the keeper (process ${contact.pid})`, nextLine())
    if (reply === contact.countersign) return { socket, nextLine }
    // Our own lack of descriptors says nothing about the other process.
    if (/^E[MN]FILE$/.test(codeOf(socket.errored) ?? '')) throw socket.errored
  } catch (error) {
    socket.destroy()
    throw error
  }
  socket.destroy()
  return undefined
}

/** `node:readline` would also split at U+2028, which JSON leaves as it is, as in the name of a test. */
function lineReader(socket: Socket): Call['nextLine'] {
  let text = ''
  let wake = (): void => {}
  socket.setEncoding('utf8').on('close', () => wake())
  socket.on('data', (chunk: string) => {
    text += chunk
    wake()
  })
  return async () => {
    while (!text.includes('\n') && !socket.destroyed) await new Promise<void>(resolve => (wake = resolve))
    const end = text.indexOf('\n')
    if (end < 0) return undefined
    const line = text.slice(0, end)
    text = text.slice(end + 1)
    return line
  }
}

function contactPath(directory: string, number: number): string {
  return join(directory, `keeper.${number}.json`)
}

function numbers(directory: string): number[] {
  try {
    return readdirSync(directory).flatMap(file => CONTACT_FILE.exec(file)?.slice(1).map(Number) ?? [])
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return []
    throw error
  }
}

function latestNumber(directory: string): number {
  return Math.max(0, ...numbers(directory))
}

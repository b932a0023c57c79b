import { linkSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { connect, type Socket } from 'node:net'
import { join } from 'node:path'
import { codeOf } from '../../errors.js'
import { within } from '../../support/time.js'

// A server directory has one keeper. Node has no file lock, so a keeper posts a numbered notice instead, and
// the highest number holds office for as long as it answers on its port. Only one process can create the
// next number, and it tries only when the last holder is gone.

const NOTICE_FILE = /^keeper\.(\d+)\.json$/
const ANSWER_MS = 60_000

export interface Notice {
  readonly pid: number
  readonly port: number
  /** A caller says this, and the keeper replies with the countersign: another program may get the port. */
  readonly sign: string
  readonly countersign: string
}

export interface Call {
  readonly socket: Socket
  /** The keeper's next line, or undefined if it hung up. */
  nextLine(): Promise<string | undefined>
}

/** Calls the keeper in office, if there is one. */
export function callKeeper(directory: string): Promise<Call | undefined> {
  return call(directory, latestTerm(directory))
}

/** Takes office, unless a living keeper holds it or takes it first. */
export async function takeOffice(directory: string, notice: Notice): Promise<boolean> {
  const last = latestTerm(directory)
  const incumbent = await call(directory, last)
  incumbent?.socket.destroy()
  if (incumbent) return false
  const draft = join(directory, `keeper.${notice.pid}.draft`)
  try {
    writeFileSync(draft, JSON.stringify(notice), { mode: 0o600 })
    linkSync(draft, noticePath(directory, last + 1))
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false
    throw error
  } finally {
    rmSync(draft, { force: true })
  }
  // A slow candidate may have reused a number that a later keeper had already cleared away.
  if (latestTerm(directory) !== last + 1) return false
  for (const term of terms(directory)) if (term <= last) rmSync(noticePath(directory, term), { force: true })
  return true
}

async function call(directory: string, term: number): Promise<Call | undefined> {
  const notice = readNotice(noticePath(directory, term))
  if (!notice) return undefined
  const socket = connect(notice.port, '127.0.0.1').on('error', () => {})
  const nextLine = lineReader(socket)
  socket.write(`${notice.sign}\n`)
  try {
    const reply = await within(ANSWER_MS, `the embedded server's keeper (process ${notice.pid})`, nextLine())
    if (reply === notice.countersign) return { socket, nextLine }
  } catch (error) {
    socket.destroy()
    throw error
  }
  socket.destroy()
  return undefined
}

export function lineReader(socket: Socket): () => Promise<string | undefined> {
  let text = ''
  let wake = (): void => {}
  socket.setEncoding('utf8').on('close', () => wake())
  socket.on('data', (chunk: string) => {
    text += chunk
    wake()
  })
  return async () => {
    while (!text.includes('\n') && !socket.destroyed) await new Promise<void>(resolve => (wake = resolve))
    const [line, ...rest] = text.split('\n')
    text = rest.join('\n')
    return rest.length > 0 ? line : undefined
  }
}

/** The notice, unless it is missing or damaged or its process has ended. */
function readNotice(path: string): Notice | undefined {
  try {
    const notice: Notice = JSON.parse(readFileSync(path, 'utf8'))
    process.kill(notice.pid, 0)
    return notice
  } catch {
    return undefined
  }
}

function noticePath(directory: string, term: number): string {
  return join(directory, `keeper.${term}.json`)
}

function terms(directory: string): number[] {
  return readdirSync(directory).flatMap(file => NOTICE_FILE.exec(file)?.slice(1).map(Number) ?? [])
}

function latestTerm(directory: string): number {
  return Math.max(0, ...terms(directory))
}

// Every change that init makes to the user's files goes through here, so that each file is always whole, old or new,
// and so that a change which fails its check can be taken back.
import { accessSync, constants, existsSync, readFileSync, rmSync, statSync } from 'node:fs'
import { constants as osConstants } from 'node:os'
import { Readable } from 'node:stream'
import { messageOf, PgtestError } from '../../errors.js'

const INTERRUPTS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const
let isInterrupted = false

/** A set of changes to files, which can be taken back together. */
export class Changes {
  /** By path, what a file held before its first change, or `undefined` if it did not exist. */
  readonly #originals = new Map<string, Buffer | undefined>()
  readonly #outer?: Changes

  /** Changes that are made within `outer` can be taken back by themselves, or with all of its own. */
  constructor(outer?: Changes) {
    this.#outer = outer
  }

  /** Throws if the file cannot be written, and has then not changed it. */
  async write(file: string, text: string): Promise<void> {
    // The process is about to end, and a late write would stay.
    if (isInterrupted) await new Promise(() => {})
    const original = existsSync(file) ? readFileSync(file) : undefined
    await writeWhole(file, Buffer.from(text))
    for (let changes: Changes | undefined = this; changes; changes = changes.#outer)
      if (!changes.#originals.has(file)) changes.#originals.set(file, original)
  }

  async undo(): Promise<void> {
    for (const [file, original] of [...this.#originals].reverse()) {
      if (original) await writeWhole(file, original)
      else rmSync(file, { force: true })
      this.#originals.delete(file)
    }
  }
}

/** Until the returned function is called, Ctrl-C takes the changes back before it ends the process. */
export function undoingAtInterrupt(changes: Changes): () => void {
  const undo = (signal: NodeJS.Signals): void => {
    if (isInterrupted) return
    isInterrupted = true
    changes.undo().finally(() => process.exit(128 + osConstants.signals[signal]))
  }
  for (const signal of INTERRUPTS) process.on(signal, undo)
  return () => {
    for (const signal of INTERRUPTS) process.off(signal, undo)
  }
}

const ignore = (): void => {}

/** Writes a temporary file and renames it. The library keeps the mode and the owner, and follows a symbolic link. */
async function writeWhole(file: string, content: Buffer): Promise<void> {
  const { writeFile } = await import('atomically')
  // The library ends the process at this signal unless we listen too, and the failure would then have no message.
  if (!process.listeners('SIGXFSZ').includes(ignore)) process.on('SIGXFSZ', ignore)
  try {
    if (existsSync(file)) {
      // A rename would replace a read-only file, and would part a file from its other names.
      accessSync(file, constants.W_OK)
      if (statSync(file).nlink > 1) throw new Error('it has a hard link, which replacing it would break')
    }
    // Given a string or a Buffer, the library takes a short write for a whole one. A stream goes on, and gets the error.
    await writeFile(file, Readable.from([content]))
  } catch (error) {
    const message = `init could not write ${file}, and left it as it was (${messageOf(error)}).`
    throw new PgtestError('INVALID_CONFIG', message, error)
  }
}

import { later } from './time.js'

const SLOW_MS = 2000

/** Tells the user on stderr; stdout may be a runner's protocol. */
export function say(text: string): void {
  process.stderr.write(`pgtest: ${text}\n`)
}

export async function sayIfSlow<T>(text: string, work: Promise<T>, tell = say): Promise<T> {
  const cancel = later(SLOW_MS, () => tell(text))
  try {
    return await work
  } finally {
    cancel()
  }
}

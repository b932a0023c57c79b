import type { Writable } from 'node:stream'
import type { Client, Submittable } from 'pg'

interface CopyStreams {
  from(text: string): Writable & Submittable
}

/** Runs a `COPY … FROM stdin`, one piece of data at a time. After a failure the client must be ended. */
export async function copyIn(client: Client, text: string, data: Iterable<string>): Promise<void> {
  const { from } = require('pg-copy-streams') as CopyStreams
  const stream = client.query(from(text))

  // Not pipeline(): the stream reports the server's error without calling back the write in progress, and
  // destroying it after that throws.
  let interrupt: ((error: unknown) => void) | undefined
  stream.on('error', error => interrupt?.(error))
  const step = (start: (done: (error?: Error | null) => void) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      interrupt = reject
      start(error => (error ? reject(error) : resolve()))
    })

  for (const piece of data) await step(done => stream.write(piece, done))
  await step(done => stream.end(done))
}

import { closeSync, existsSync, openSync, readSync } from 'node:fs'

const HEADER_BYTES = 2048
const LOADER = /\/[\w./+-]*\/ld(-linux|-musl|64)[\w.-]*(?=\0)/

/** Why this Linux system cannot run a program that was built for glibc, or `undefined` if it can. */
export function whyUnrunnable(program: string): 'musl' | 'no loader' | undefined {
  if (process.platform !== 'linux') return undefined
  // Node's own loader tells us, since Alpine's libc6-compat adds a glibc loader that cannot run PostgreSQL.
  if (loaderOf(process.execPath)?.includes('ld-musl')) return 'musl'
  const loader = loaderOf(program)
  return loader === undefined || existsSync(loader) ? undefined : 'no loader'
}

/** The dynamic loader that a program names in its header. Without that file, running it fails with ENOENT. */
function loaderOf(program: string): string | undefined {
  const header = Buffer.alloc(HEADER_BYTES)
  let descriptor: number | undefined
  try {
    descriptor = openSync(program, 'r')
    readSync(descriptor, header)
    return LOADER.exec(header.toString('latin1'))?.[0]
  } catch {
    return undefined
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

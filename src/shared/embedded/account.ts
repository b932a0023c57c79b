import { lchownSync, realpathSync, statSync } from 'node:fs'
import { dirname } from 'node:path'

const NOBODY = process.platform === 'darwin' ? -2 : 65_534

/** PostgreSQL refuses to run as root, so for root it runs as `nobody`, an account that every system has. */
export const SERVER_ACCOUNT = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined

/** Makes the server's account the owner of a file. */
export function giveToServer(path: string): void {
  // spawn() takes an id as a signed number, but lchown() takes it unsigned, which matters for macOS's -2.
  if (SERVER_ACCOUNT) lchownSync(path, SERVER_ACCOUNT.uid >>> 0, SERVER_ACCOUNT.gid >>> 0)
}

/** Whether the server's account can get to `path`. */
export function isReachable(path: string): boolean {
  if (!SERVER_ACCOUNT) return true
  const real = realpathSync(path)
  return (statSync(real).mode & 0o001) !== 0 && (real === dirname(real) || isReachable(dirname(real)))
}

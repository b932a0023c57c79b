import { unescape as percentDecode } from 'node:querystring'
import type { MigrationTarget } from '../migrator.js'

const PASSWORD_IN_URL = /^[^/]*\/\/[^:/]*:([^/]*)@|[?&]password=([^&#]*)/

/** Hides the target's passwords, in each spelling that a tool is likely to print. */
export function maskPasswords(text: string, { url, adminUrl, env }: MigrationTarget): string {
  const inUrls = [url, adminUrl].flatMap(each => PASSWORD_IN_URL.exec(each)?.slice(1).join('') ?? [])
  const plain = [...inUrls.map(password => percentDecode(password)), env.PGPASSWORD ?? '']
  const inJson = plain.map(password => JSON.stringify(password).slice(1, -1))
  return [...inUrls, ...plain, ...plain.map(encodeURIComponent), ...inJson]
    .filter(secret => secret !== '')
    .sort((a, b) => b.length - a.length)
    .reduce((masked, secret) => masked.replaceAll(secret, '***'), text)
}

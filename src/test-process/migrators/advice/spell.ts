import { join, relative, sep } from 'node:path'

/** A JavaScript string literal, for code that the user is to paste. */
export function stringLiteral(text: string): string {
  const json = JSON.stringify(text)
  return text.includes("'") ? json : `'${json.slice(1, -1).replaceAll('\\"', '"')}'`
}

/** A path as the user would give it to `sqlMigrations`. */
export function pathLiteral(path: string): string {
  return stringLiteral(relative(process.cwd(), path).replaceAll(sep, '/') || '.')
}

/** The path of a file that is shipped in this package, such as `docs/servers.md`. */
export function shippedFile(name: string): string {
  return join(__dirname, '../../../..', name)
}

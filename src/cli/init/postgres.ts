import { OLDEST_VERSION, type PostgresNeed } from '../../shared/config/postgres-need.js'
import { readSettings } from '../../shared/config/settings.js'
import { findFitting, installCommand } from '../../shared/embedded/choose-postgres.js'
import { EXTENSION_PACKAGES } from '../../shared/embedded/extension-packages.js'
import { type Project, textOf } from './project.js'

const COMPOSE_FILE = /(^|\/)(docker-)?compose[\w.-]*\.ya?ml$/
/** As in `postgres:16-alpine`, `postgis/postgis:16-3.4`, `pgvector/pgvector:0.8.0-pg16` and `postgres:${PG:-16}`. */
const IMAGE =
  /^[ \t]*image:\s*["']?(?:\S*\/)?(?:(?:postgres(?:ql)?|postgis):(?:\$\{\w+:?-)?|(?:pgvector|timescaledb[\w-]*):\S*?pg)(\d+)/gm
const COMMENT = /(--|\/\/).*|\/\*[\s\S]*?\*\//g
const EXTENSION =
  /\bcreate(?:\s+extension(?:\s+if\s+not\s+exists)?\s+|Extension\(\s*)[\\"'`]*(?!if\b)([a-z][\w-]*)/gi

/** The version in the Compose files, and those extensions of the migrations that do not come with every PostgreSQL. */
export function findPostgres(project: Project, migrationFiles: readonly string[]): PostgresNeed {
  const captured = (texts: string[], pattern: RegExp): string[] => [
    ...new Set(texts.flatMap(text => [...text.matchAll(pattern)].map(([, word = '']) => word.toLowerCase()))),
  ]
  const statements = migrationFiles.map(file => textOf(file).replace(COMMENT, ''))
  const extensions = captured(statements, EXTENSION).filter(
    name => EXTENSION_PACKAGES.get(name) !== 'postgresql',
  )
  const versions = captured(project.files(COMPOSE_FILE).map(textOf), IMAGE).map(Number)
  const [version] = versions
  // A server that the user has named is their choice of a version.
  if (version === undefined || readSettings().server.kind === 'external') return { extensions }

  const need = { version, extensions }
  const isUsable = versions.length === 1 && version >= OLDEST_VERSION
  // If the extensions have to be fetched anyway, they may as well come with the right version.
  if (isUsable && (findFitting(need) || !findFitting({ extensions }))) return need
  const command = isUsable && installCommand(need)
  project.todo.push(
    `Compose names PostgreSQL ${versions.join(' and ')}, but the set-up asks for no version. ` +
      (command
        ? `This machine lacks that one. To test on it, run "${command}" and give the Supervisor postgres: { version: ${version} }.`
        : `The Supervisor's postgres option takes one, from ${OLDEST_VERSION} on.`),
  )
  return { extensions }
}

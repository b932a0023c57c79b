import { posix } from 'node:path'
import { globSync } from 'tinyglobby'
import {
  describeNeed,
  needAsWords,
  OLDEST_VERSION,
  type PostgresNeed,
} from '../../shared/config/postgres-need.js'
import { readSettings } from '../../shared/config/settings.js'
import { candidates, findFitting, whyNotInstallable } from '../../shared/embedded/choose-postgres.js'
import { EXTENSION_PACKAGES } from '../../shared/embedded/extension-packages.js'
import type { Note } from './notes.js'
import type { PackageManager } from './project/package-manager.js'
import { PACKAGE, type Project, placeOf, textOf } from './project/project.js'

const COMPOSE_FILE = /(^|\/)(docker-)?compose[\w.-]*\.ya?ml$/
/** As in `postgres:16-alpine`, `postgis/postgis:16-3.4`, `pgvector/pgvector:0.8.0-pg16` and `postgres:${PG:-16}`. */
const IMAGE =
  /^[ \t]*image:\s*["']?(?:\S*\/)?(?:(?:postgres(?:ql)?|postgis):(?:\$\{\w+:?-)?|(?:pgvector|timescaledb[\w-]*):\S*?pg)(\d+)/gm
const COMMENT = /(--|\/\/).*|\/\*[\s\S]*?\*\//g
const EXTENSION =
  /\bcreate(?:\s+extension(?:\s+if\s+not\s+exists)?\s+|Extension\(\s*)[\\"'`]*(?!if\b)([a-z][\w-]*)/gi

export interface Postgres {
  /** What the set-up asks for. It follows from the project's files, so that it is the same on every machine. */
  readonly need: PostgresNeed
  /** What the trial asks for. It leaves out a version that this machine has yet to install. */
  readonly inTrial: PostgresNeed
  readonly notes: readonly Note[]
}

/** The version in the Compose files, and those extensions of the migrations that do not come with every PostgreSQL. */
export function findPostgres(
  project: Project,
  manager: PackageManager,
  migrationFiles: readonly string[],
): Postgres {
  const statements = migrationFiles.map(file => textOf(file).replace(COMMENT, ''))
  const extensions = captured(statements, EXTENSION).filter(
    name => EXTENSION_PACKAGES.get(name) !== 'postgresql',
  )
  const anyVersion = { need: { extensions }, inTrial: { extensions }, notes: [] }
  // A server that the user has named is their choice of a version.
  if (readSettings().server.kind === 'external') return anyVersion

  const { versions, place } = composeVersions(project)
  const [version] = versions
  if (version !== undefined && (versions.length > 1 || version < OLDEST_VERSION)) {
    const text = `Compose names PostgreSQL ${versions.join(' and ')}, so the set-up asks for no version. The Supervisor's postgres option takes one, from ${OLDEST_VERSION} on.`
    return { ...anyVersion, notes: [{ place, text, isOptional: true }] }
  }

  const need = { version, extensions }
  const bundled = [...candidates()].find(({ origin }) => origin === 'bundled')
  if (extensions.length === 0 && (version === undefined || version === bundled?.version))
    return { need, inTrial: need, notes: [] }
  const step = whyNotInstallable(need) ?? `Run: ${manager.exec(`${PACKAGE} install ${needAsWords(need)}`)}`
  const asked = `The set-up asks for ${describeNeed(need)}, which does not come with the package.`
  if (findFitting(need))
    return {
      need,
      inTrial: need,
      notes: [
        {
          place,
          isOptional: true,
          text: `${asked} This machine has it, but teammates and CI may not. ${step}`,
        },
      ],
    }
  const text = `${asked} This machine lacks it, as teammates and CI may. ${step}\nTo test on the bundled PostgreSQL instead, remove the Supervisor's postgres option.`
  // If the extensions have to be fetched anyway, the trial's error should name the right version with them.
  return { need, inTrial: findFitting({ extensions }) ? { extensions } : need, notes: [{ place, text }] }
}

/** From this package's Compose files, or else those of the nearest folder above it that has any. */
function composeVersions(project: Project): { versions: number[]; place?: string } {
  const above = project.folders
    .slice(1)
    .map(cwd => globSync('{,docker/}*compose*.y?(a)ml', { cwd }).map(name => posix.join(cwd, name)))
  for (const files of [project.files(COMPOSE_FILE), ...above]) {
    const versions = captured(files.map(textOf), IMAGE).map(Number)
    const file = files.find(one => textOf(one).match(IMAGE))
    if (file) return { versions, place: placeOf(file, new RegExp(IMAGE.source)) }
  }
  return { versions: [] }
}

function captured(texts: readonly string[], pattern: RegExp): string[] {
  return [
    ...new Set(texts.flatMap(text => [...text.matchAll(pattern)].map(([, word = '']) => word.toLowerCase()))),
  ]
}

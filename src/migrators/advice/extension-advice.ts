import { findInstallations } from '../../server/embedded/installations.js'
import { shippedFile } from './spell.js'

/** In the words of PostgreSQL 15 and later, and of 14. A tool may have escaped the quotes. */
const NOT_AVAILABLE =
  /extension \\?"([\w-]+)\\?" is not available|extension control file \S*?([\w-]+)\.control/

/** What Homebrew, apt and Docker Hub call the extensions that are asked for most. */
const PACKAGES: readonly (readonly [extension: RegExp, brew: string, apt: string, image: string])[] = [
  [/^vector$/, 'pgvector', 'pgvector', 'pgvector/pgvector:pg18'],
  [/^postgis/, 'postgis', 'postgis-3', 'postgis/postgis:18-3.6'],
]

/** How to get a server that has the extension which a migration asked for. */
export function adviceOnExtension(message: string, embedded: boolean): string | undefined {
  const [, named, fromFile] = NOT_AVAILABLE.exec(message) ?? []
  const extension = named ?? fromFile
  if (extension === undefined) return undefined
  const installed = findInstallations().find(({ extensions }) => extensions.includes(extension))
  const [, brew, apt, image] = PACKAGES.find(([pattern]) => pattern.test(extension)) ?? []

  const lines = [
    embedded ? `The embedded server does not have ${extension}.` : `Install ${extension} on that server.`,
  ]
  const where = embedded
    ? 'Add this line to .env.test'
    : 'To use it instead, unset PGTEST_URL and add to .env.test'
  if (installed) {
    lines.push(
      `The PostgreSQL ${installed.version} on this machine has it. ${where}:`,
      `  PGTEST_BIN_DIR=${installed.directory}`,
    )
  } else if (brew) {
    lines.push(
      `No PostgreSQL on this machine has it. Install one, and run the tests again to be told its PGTEST_BIN_DIR:`,
      `  brew install postgresql@18 ${brew}`,
      `  sudo apt-get install postgresql-18 postgresql-18-${apt}   # from apt.postgresql.org`,
    )
  } else {
    lines.push(
      'No PostgreSQL on this machine has it. Install one that does, and set PGTEST_BIN_DIR to its bin folder.',
    )
  }
  const example = image ? `, such as a container of the image ${image}` : ''
  lines.push(
    `Or set PGTEST_URL to a server that has it${example}. ${shippedFile('docs/extensions.md')} has the steps.`,
  )
  return lines.join('\n')
}

// Finds the variables by which the application finds its database. A variable counts only if some code reads it, and
// what it holds is told by its example value before its name: `POSTGRES_URL=localhost:5432` is no URL.
import { posix } from 'node:path'
import { globSync } from 'tinyglobby'
import { type DatabaseUrl, parseDatabaseUrl } from '../../shared/config/redirect/database-url.js'
import type { Note } from './notes.js'
import { OF_TESTS, type Project, SOURCE, textOf } from './project/project.js'
import { nameOf, nodesIn, placeOfNode, variableOf } from './project/syntax.js'

/** A member of `db.env`, or the host and the port with a colon between. */
export type Part =
  'DATABASE_URL' | 'PGHOST' | 'PGPORT' | 'PGUSER' | 'PGPASSWORD' | 'PGDATABASE' | 'HOST_AND_PORT'

export interface Login {
  readonly user: string
  readonly password: string
}

export interface Variables {
  /** By the application's name for it, what a variable must be given. */
  readonly parts: Readonly<Record<string, Part>>
  /** The developer's own URL, from the environment, a `.env` file or an example of one, and its variable. */
  readonly url?: DatabaseUrl & { readonly name: string }
  readonly notes: readonly Note[]
}

const ENDINGS = Object.entries({
  DATABASE_URL: /_(URL|URI|DSN|CONN(ECTION)?(_?STRING)?)$/,
  PGHOST: /_HOST(NAME)?$/,
  PGPORT: /_PORT$/,
  PGUSER: /_USER(_?NAME)?$/,
  PGPASSWORD: /_(PASS|PASSWORD|PASSWD|PWD?)$/,
  PGDATABASE: /_((DB_?|DATABASE_)?NAME|DB|DATABASE)$|(?<=^(DB|DATABASE))$/,
}) as [Part, RegExp][]
const DATABASE = '(DB|DATABASE|POSTGRES|POSTGRESQL|PSQL|PG|TYPEORM)'
const USUAL_STEM = new RegExp(`^${DATABASE}(_${DATABASE})?$`)
const ENV_FILE = /(^|\/)(\.env([.-][\w.-]+)?|\w+\.env|env\.(example|sample))$/
const DEFINED = /^[\s#]*(?:export\s+)?([A-Z]\w+)[ \t]*[=:][ \t]*["']?([^\s"']*)/gm
const ANOTHER_SYSTEM =
  /^(mongodb|mysql|mariadb|mssql|sqlserver|redis|sqlite|file:|jdbc:|https?:|(3306|27017|1433|6379)$)/
/** Besides source, the files in which a library is told which variables to read. */
const SETTINGS = /(^|\/)(config\/[^/]+\.json5?|database\.json|\.sequelizerc)$|\.prisma$/
export const LIBPQ_NAMES = ['PGHOST', 'PGPORT', 'PGUSER', 'PGPASSWORD', 'PGDATABASE']

interface Variable {
  readonly name: string
  readonly part: Part
  /** What its name shares with the other parts of its address, such as `DB` for `DB_TEST_HOST`. */
  readonly stem: string
}

/** `testFiles` are those that the runner loads, which may lie outside the package. */
export function findVariables(project: Project, testFiles: readonly string[]): Variables {
  const examples = exampleValues(project)
  const valuesOf = (name: string): string[] => examples.get(name) ?? []
  const classified = (name: string): Variable[] => classify(name, valuesOf(name))
  const files = [
    ...project.files(SOURCE),
    ...project.files(SETTINGS),
    ...project.linkedSources(),
    ...testFiles,
  ]
  const reads = readsIn(
    [...new Set(files)],
    name => LIBPQ_NAMES.includes(name) || classified(name).length > 0,
  )
  const all = [...reads.keys()].sort().flatMap(classified)
  const isOther = ({ name }: Variable): boolean => valuesOf(name).some(value => ANOTHER_SYSTEM.test(value))
  const families = [...new Set(all.map(({ stem }) => stem))]
    .map(stem => all.filter(one => one.stem === stem))
    .filter(family => !family.some(isOther) && family.some(({ part }) => /URL|HOST|DATABASE/.test(part)))

  const parts: Record<string, Part> = {}
  const notes: Note[] = []
  for (const family of families) {
    const { stem, name } = family[0] as Variable
    const isProven = family.some(
      one => valuesOf(one.name).some(parseDatabaseUrl) || valuesOf(one.name).includes('5432'),
    )
    if (!USUAL_STEM.test(stem) && !(isProven && families.length === 1)) {
      const names = family.map(one => one.name).join(', ')
      const text = `If the tests' database is named by ${names}, add that to the Supervisor's env option.`
      notes.push({
        place: reads.get(name),
        text,
        isOptional: families.some(([one]) => USUAL_STEM.test(one?.stem ?? '')),
      })
      continue
    }
    // Parts with no example are an alternative to the URL, and some applications refuse to be given both.
    const hasUrl = family.some(({ part }) => part === 'DATABASE_URL')
    const given = family.filter(one => !hasUrl || one.part === 'DATABASE_URL' || examples.has(one.name))
    for (const { name, part } of given.sort((a, b) => orderOf(a.part) - orderOf(b.part))) parts[name] = part
  }
  if (families.length === 0 && !LIBPQ_NAMES.some(name => reads.has(name)))
    notes.push({
      text: 'No code was found that reads a variable for the database. See that the application reads DATABASE_URL, or leaves its address to the PG* variables.',
      isOptional: true,
    })

  const urlNames = ['DATABASE_URL', ...Object.keys(parts).filter(name => parts[name] === 'DATABASE_URL')]
  const [url] = urlNames.flatMap(name =>
    [process.env[name] ?? '', ...valuesOf(name)].flatMap(value => {
      const parsed = parseDatabaseUrl(value)
      return parsed ? { ...parsed, name } : []
    }),
  )
  return { parts, url, notes }
}

/** Whether our variables set this one. */
export function isOurs(name: string, { parts }: Variables): boolean {
  return name === 'DATABASE_URL' || LIBPQ_NAMES.includes(name) || Object.hasOwn(parts, name)
}

/** The values that `.env` files and their examples give each name, here and in the folders above. */
function exampleValues(project: Project): Map<string, string[]> {
  const above = project.folders
    .slice(1)
    .flatMap(folder => globSync('.env*', { cwd: folder, dot: true }).map(name => posix.join(folder, name)))
  const values = new Map<string, string[]>()
  for (const file of [...project.files(ENV_FILE), ...above].filter(one => !/prod|stag/.test(one))) {
    for (const [, name = '', value = ''] of textOf(file).matchAll(DEFINED))
      values.set(name, [...(values.get(name) ?? []), value])
  }
  return values
}

/**
 * By name, the first place that reads a variable. An application may read one through a schema or a helper, so there
 * any identifier or string with that name counts. In a test only `process.env.NAME` does, since its strings are data.
 */
function readsIn(files: readonly string[], isWanted: (name: string) => boolean): Map<string, string> {
  const reads = new Map<string, string>()
  for (const file of files) {
    const text = textOf(file)
    const names = new Set(
      text.match(/\b[A-Z][A-Z\d_]+\b/g)?.filter(name => !reads.has(name) && isWanted(name)),
    )
    if (names.size === 0) continue
    if (file.endsWith('.prisma')) {
      for (const [, name = ''] of text.matchAll(/env\("(\w+)"\)/g)) if (names.has(name)) reads.set(name, file)
      continue
    }
    const nodes = nodesIn(file, text)
    const assigned = nodes.flatMap(node => (node.type === 'AssignmentExpression' ? node.left : []))
    for (const node of nodes) {
      const isNamed =
        !OF_TESTS.test(file) &&
        (node.type === 'ObjectProperty' || node.type === 'StringLiteral' || node.type === 'MemberExpression')
      const name =
        node.type === 'ClassProperty' ? nameOf(node.key) : isNamed ? nameOf(node) : variableOf(node)
      if (name && names.has(name) && !reads.has(name) && !assigned.includes(node as never))
        reads.set(name, placeOfNode(file, node))
    }
  }
  return reads
}

function classify(name: string, values: readonly string[]): Variable[] {
  if (/^(PG_?TEST|SHADOW)_|SHADOW_DATABASE/.test(name)) return []
  const plain = name.replace(/^TEST(ING)?_|_TEST(ING)?(?=_|$)/, '')
  // As in PGHOST_TEST. The name without _TEST is set anyway.
  if (plain !== name && LIBPQ_NAMES.includes(plain)) return [{ name, stem: 'PG', part: plain as Part }]
  const [byName, ending = /$/] = ENDINGS.find(([, pattern]) => pattern.test(plain)) ?? []
  const stem = plain.replace(ending, '')
  if (values.some(parseDatabaseUrl)) return [{ name, stem, part: 'DATABASE_URL' }]
  // `DB` and `DATABASE` are common words in code, so alone they need an example.
  if (!byName || !new RegExp(`(^|_)${DATABASE}(_|$)`).test(stem) || (stem === name && values.length === 0))
    return []
  if (byName !== 'DATABASE_URL' && byName !== 'PGHOST') return [{ name, stem, part: byName }]
  if (values.some(value => /^[\w.-]+:\d+$/.test(value))) return [{ name, stem, part: 'HOST_AND_PORT' }]
  // Any other bare word may be a placeholder for a URL.
  const isHost = values.some(value => /^(localhost|db|database|postgres(ql)?|[\w-]+(\.[\w-]+)+)$/.test(value))
  return [{ name, stem, part: isHost ? 'PGHOST' : byName }]
}

function orderOf(part: Part): number {
  return ENDINGS.findIndex(([one]) => one === part)
}

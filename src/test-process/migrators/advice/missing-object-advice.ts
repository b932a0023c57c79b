import { statSync } from 'node:fs'
import { basename } from 'node:path'
import { readTextFile } from '../../../shared/text/decode.js'
import { escapeRegExp } from '../../../shared/text/replace-text.js'
import type { Step } from '../layouts/plan-migrations.js'
import type { StatementFailure } from '../sql/statement-error.js'
import { extensionBehind } from './extension-advice.js'
import { isSuppliedByRecipe } from './recipe-advice.js'
import { pathLiteral, stringLiteral } from './spell.js'

const CREATES_ROUTINE = /^create (or replace )?(function|procedure) /
const LARGEST_FILE_SEARCHED_BYTES = 16 * 1024 ** 2

/** The words that come before the name in a statement that makes each kind of object. */
const CREATED_BY: Readonly<Record<string, string>> = {
  relation: String.raw`create\s+(\w+\s+){0,3}(table|view|sequence|index)`,
  type: String.raw`create\s+(type|domain|table|extension)`,
  function: String.raw`create\s+(or\s+replace\s+)?(function|aggregate)`,
  schema: String.raw`create\s+schema`,
  role: String.raw`create\s+(role|user)`,
  column: String.raw`add(\s+column)?`,
  procedure: String.raw`create\s+(or\s+replace\s+)?procedure`,
  collation: String.raw`create\s+collation`,
  extension: String.raw`create\s+extension`,
  'operator class': String.raw`create\s+operator\s+class`,
  'text search configuration': String.raw`create\s+text\s+search\s+configuration`,
  'text search dictionary': String.raw`create\s+text\s+search\s+dictionary`,
}
const MISSING = new RegExp(
  String.raw`^(${Object.keys(CREATED_BY).join('|')}) (?:"([^"]+)"|([^("]+)\().* ?does not exist( for access method .*)?$`,
)
/** The end of a collation's name such as `en_US.utf8`, whose dot does not follow a schema. */
const ENCODING = /\.utf-?8$/i

/** Gives the schemas outside the search path that hold a table, type or function of this name. */
export type SchemaFinder = (name: string) => Promise<string[]>

/** Advice for a statement that names something which is not there yet, or is in a schema that is not searched. */
export async function adviceOnMissingObject(
  failure: StatementFailure,
  steps: readonly Step[],
  schemasHolding: SchemaFinder,
): Promise<string | undefined> {
  if (failure.message.startsWith('no schema has been selected'))
    return setSearchPath('Name the schema', 'public')
  const later = filesAfter(failure.file, steps)
  const extension = extensionBehind(failure.message)
  const installer = extension && later.find(file => creates(file, 'extension', extension))
  if (installer) return runEarlier(installer, failure.file, steps)

  const [, kind, quoted, bare] = MISSING.exec(failure.message) ?? []
  const fullName = quoted ?? bare
  if (kind === undefined || fullName === undefined) return undefined
  const name = ENCODING.test(fullName) ? fullName : fullName.replace(/^.*\.|\[\]$/g, '')

  const creator = later.find(file => creates(file, kind, name))
  if (creator) return runEarlier(creator, failure.file, steps)
  if (kind === 'column' || isSuppliedByRecipe(failure.message)) return undefined
  if (kind === 'role' || kind === 'schema') return createFirst(kind, name, steps)

  const [schema] = fullName.includes('.') ? [] : await schemasHolding(name)
  if (schema) return setSearchPath(`It is in the schema ${schema}. Search that too`, `${schema}, public`)
  if (isInRoutineBody(failure)) {
    return (
      "A function's body is checked when it is created, which pg_dump turns off. Do so in the second argument " +
      "of sqlMigrations: { settings: { check_function_bodies: 'off' } }"
    )
  }
  return createFirst(kind, name, steps)
}

function filesAfter(file: string, steps: readonly Step[]): string[] {
  const files = steps.flatMap(step => step.files.map(({ path }) => path))
  return files.slice(files.indexOf(file) + 1)
}

function creates(file: string, kind: string, name: string): boolean {
  const statement = new RegExp(
    String.raw`\b${CREATED_BY[kind]}\s+(if\s+not\s+exists\s+)?([^\s.(]+\.)?"?${escapeRegExp(name)}(?![\w$.])`,
    'i',
  )
  try {
    return statSync(file).size <= LARGEST_FILE_SEARCHED_BYTES && statement.test(readTextFile(file))
  } catch {
    // A file that cannot be read will have its own error when its turn comes.
    return false
  }
}

function runEarlier(creator: string, failed: string, steps: readonly Step[]): string {
  const paths = steps
    .filter(step => step.path !== creator)
    .flatMap(({ path, files }) => (files.some(file => file.path === failed) ? [creator, path] : path))
  return `${basename(creator)} creates it, but runs later. Put that first: sqlMigrations([${paths.map(pathLiteral).join(', ')}])`
}

function createFirst(kind: string, name: string, steps: readonly Step[]): string {
  const paths = steps.map(step => pathLiteral(step.path)).join(', ')
  const dumpTip = kind === 'role' ? ' A dump made with --no-owner --no-privileges needs no roles.' : ''
  return (
    `If something other than these files makes the ${kind} ${name} in production, create it in a file of your ` +
    `own that runs first: sqlMigrations(['before.sql', ${paths}]).${dumpTip}`
  )
}

function setSearchPath(lead: string, schemas: string): string {
  return `${lead}, in the second argument of sqlMigrations: { settings: { search_path: ${stringLiteral(schemas)} } }`
}

/** An unknown type among the arguments is refused whether or not bodies are checked. */
function isInRoutineBody({ statement, report }: StatementFailure): boolean {
  const bodyStart = statement.text.search(/\bas\s+[$']/i)
  const isInBody = report.where !== undefined || Number(report.position) > bodyStart
  return CREATES_ROUTINE.test(statement.head) && bodyStart >= 0 && isInBody
}

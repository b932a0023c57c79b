import { type Project, SOURCE, textOf } from './project.js'

/** By the application's name for it, the member of `db.env` that a variable must be given. */
export type Variables = Readonly<Record<string, string>>

const PARTS = Object.entries({
  DATABASE_URL: /_(URL|URI|DSN|CONNECTION_STRING)$/,
  PGHOST: /_HOST(NAME)?$/,
  PGPORT: /_PORT$/,
  PGUSER: /_USER(_?NAME)?$/,
  PGPASSWORD: /_(PASS|PASSWORD|PASSWD|PWD)$/,
  PGDATABASE: /_((DB_?|DATABASE_)?NAME|DB|DATABASE)$/,
})
const DATABASE = '(DB|DATABASE|POSTGRES|POSTGRESQL|PG)'
const ENV_FILE = /(^|\/)(\.env([.-][\w.]+)?|\w+\.env|env\.(example|sample))$/
const DEFINED = /^[\s#]*(?:export\s+)?([A-Z]\w+)[ \t]*[=:](.*)/gm
const READ = /(?<=\benv\.|['"])[A-Z]\w+|\{[^{}]*\}(?=\s*=\s*process\.env\b)/g
const ANOTHER_SYSTEM =
  /^\W*(mongodb|mysql|mariadb|mssql|sqlserver|redis|sqlite|file:|(3306|27017|1433|6379)\b)/

interface Variable {
  readonly name: string
  readonly part: string
  /** What its name shares with the other parts of its address, such as `DB` for `DB_TEST_HOST`. */
  readonly stem: string
}

/** The variables by which the application finds its database, as `.env` files define them and the source reads them. */
export function findVariables(project: Project): Variables {
  const definitions = project.files(ENV_FILE).flatMap(file => [...textOf(file).matchAll(DEFINED)])
  const valuesOf = (name: string): string[] =>
    definitions.filter(match => match[1] === name).map(([, , value = '']) => value)
  const names = [...definitions.map(([, name = '']) => name), ...project.files(SOURCE).flatMap(namesReadBy)]
  const all = [...new Set(names)].sort().flatMap(classify)

  const found: Record<string, string> = {}
  for (const stem of new Set(all.map(one => one.stem))) {
    let family = all.filter(one => one.stem === stem)
    const has = (part: string): boolean => family.some(one => one.part === part)
    if (!has('DATABASE_URL') && !has('PGHOST')) continue
    if (family.some(({ name }) => valuesOf(name).some(value => ANOTHER_SYSTEM.test(value)))) continue
    const listed = family.map(({ name }) => name).join(', ')
    if (!new RegExp(`^${DATABASE}(_${DATABASE})?$`).test(stem)) {
      project.todo.push(`If the tests' database is named by ${listed}, set that in the env option.`)
      continue
    }
    // Parts that only the source knows are an alternative to its URL, and some applications refuse to be given both.
    if (has('DATABASE_URL'))
      family = family.filter(one => one.part === 'DATABASE_URL' || valuesOf(one.name).length > 0)
    else if (!['PGPORT', 'PGUSER', 'PGPASSWORD', 'PGDATABASE'].every(has)) {
      project.todo.push(
        `Only part of an address is in variables (${listed}). Make the application take the rest from PGPORT, PGUSER, PGPASSWORD and PGDATABASE.`,
      )
    }
    for (const [part] of PARTS) for (const one of family) if (one.part === part) found[one.name] = part
  }
  if (Object.keys(found).length === 0 && !names.includes('PGHOST')) {
    project.todo.push('No variable was found. See that the application reads DATABASE_URL, or the PG* ones.')
  }
  return found
}

export function namesReadBy(file: string): string[] {
  return (textOf(file).match(READ) ?? []).flatMap(text => text.match(/\b[A-Z]\w+/g) ?? [])
}

function classify(name: string): Variable[] {
  const plain = name.replace(/^TEST_|_TEST(?=_|$)/, '')
  const [part, ending] = PARTS.find(([, pattern]) => pattern.test(plain)) ?? []
  const stem = ending ? plain.replace(ending, '') : ''
  const isDatabase = new RegExp(`(^|_)${DATABASE}(_|$)`).test(stem) && !/^(PG_TEST|SHADOW)_/.test(name)
  return part && isDatabase ? [{ name, part, stem }] : []
}

import { PACKAGE, relativePath } from '../project/project.js'
import type { CommandMigrator } from '../schema/commands.js'
import type { FolderMigrator } from '../schema/folders.js'
import { isCommand, type MigratorCall } from '../schema/plans.js'
import type { Survey } from '../survey.js'
import type { Login, Part } from '../variables.js'
import type { Decisions } from './files.js'
import { block, commented, Style } from './style.js'

/** The text of the module that makes the Supervisor. */
export function supervisorText(
  survey: Survey,
  file: string,
  { migrators, postgres, login }: Decisions,
): string {
  const style = new Style(survey, file)
  const names = [...new Set(migrators.map(({ name }) => name))].sort()
  const libraries = names.filter(name => name !== 'sqlMigrations' && name !== 'commandMigrator')
  const loader = loaderFor(survey, migrators)
  const calls = migrators.flatMap(one =>
    isCommand(one) ? commandCall(survey, style, one) : folderCalls(survey, style, one),
  )
  const { version, extensions } = postgres
  const need = { version, extensions: extensions.length > 0 ? extensions : undefined }
  const assignments = assignmentsOf(survey)
  const env = assignments.length > 0 && `(db) => (${block('{}', ['...db.env', ...assignments])})`

  const options = [
    calls.length > 0 &&
      commented(
        "Builds the template, from which the tests' databases are cloned.",
        `migrator: ${calls.length > 1 ? block('[]', calls) : calls[0]}`,
      ),
    env &&
      commented(
        'The variables by which the application and its tools find their database.',
        `env: ${login ? 'variables' : env}`,
      ),
    Boolean(version ?? need.extensions) &&
      commented('What the tests need of the server.', `postgres: ${style.literal(need)}`),
    commented(
      'Stops a test or a migration before it uses any other database, such as your own.',
      `otherDatabases: ${style.literal('refuse')}`,
    ),
    commented("Keeps the application's connections open through a reset, on any server.", 'gateway: true'),
  ]
  const schema = prismaSchemaOf(survey)
  return style.file(
    [
      loader !== undefined && loader !== 'typescript' && style.import([], loader),
      style.import(['Supervisor', ...names.filter(name => !libraries.includes(name))], PACKAGE),
      libraries.length > 0 && style.import(libraries, `${PACKAGE}/migrators`),
    ],
    [
      schema &&
        `const inSchema = (url) => \`\${url}\${url.includes('?') ? '&' : '?'}schema=${encodeURIComponent(schema)}\``,
    ],
    [login && env && `const variables = ${env}`],
    [style.export('supervisor', `new Supervisor(${block('{}', options)})`)],
    [login && envOfTests(survey, style, login, env ? 'variables(db)' : 'db.env')],
  )
}

/** What lets Node load migrations that are written in TypeScript. `typescript` means that the runner compiles them. */
export function loaderFor(
  { project, runner, main }: Survey,
  migrators: readonly MigratorCall[],
): string | undefined {
  const isTyped = (path: string): boolean =>
    [path, ...project.filesAt(path)].some(file => /(?<!\.d)\.[cm]?ts$/.test(file))
  if (!migrators.some(one => !isCommand(one) && /^(knex|kysely|typeorm)/.test(one.name) && isTyped(one.path)))
    return undefined
  if (runner === 'jest' || runner === 'bun' || runner === 'playwright') return 'typescript'
  const preloaded = main.answer?.projects[0]?.setUpFiles.find(name => /^(tsx$|ts-node\/register)/.test(name))
  if (preloaded) return preloaded
  return project.uses('tsx') ? 'tsx' : project.uses('ts-node') ? 'ts-node/register/transpile-only' : undefined
}

/** The schema that Prisma takes from the URL, and that its migrations therefore do not name. */
function prismaSchemaOf({ project, variables }: Survey): string | undefined {
  const schema = new URLSearchParams(variables.url?.query).get('schema')
  return schema && schema !== 'public' && project.files(/\.prisma$/).length > 0 ? schema : undefined
}

function assignmentsOf(survey: Survey): string[] {
  const hasSchema = prismaSchemaOf(survey) !== undefined
  const expressionOf = (part: Part): string => {
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is the text of a template
    if (part === 'HOST_AND_PORT') return '`${db.env.PGHOST}:${db.env.PGPORT}`'
    if (part !== 'DATABASE_URL') return `db.env.${part}`
    return hasSchema ? 'inSchema(db.url)' : 'db.url'
  }
  return Object.entries(survey.variables.parts)
    .filter(([name]) => name !== 'DATABASE_URL' || hasSchema)
    .map(([name, part]) => `${name}: ${expressionOf(part)}`)
}

/** The Supervisor's own `env` keeps the owner's login, since migration commands get that one. `exec` reads this export too. */
function envOfTests(survey: Survey, style: Style, { user, password }: Login, others: string): string {
  const login = style.literal(`//${encodeURIComponent(user)}:${encodeURIComponent(password)}@`)
  const url = `${prismaSchemaOf(survey) ? 'inSchema(db.url)' : 'db.url'}.replace(/\\/\\/[^@]*@/, ${login})`
  return commented(
    'In the tests, the application logs in as a role that the migrations made, so its grants and policies apply.',
    style.export(
      'env',
      `(db) => (${block('{}', [`...${others}`, `${survey.variables.url?.name}: ${url}`])})`,
    ),
  )
}

function commandCall({ main }: Survey, style: Style, { command, cwd, env, files }: CommandMigrator): string {
  const options = [
    `command: ${style.literal(command)}`,
    (cwd !== '.' || main.cwd !== '.') && `cwd: ${style.folder(cwd)}`,
    `files: ${style.literal(files.map(file => relativePath(file, cwd)))}`,
    Object.keys(env).length > 0 && `env: () => (${style.literal(env)})`,
  ]
  return `commandMigrator(${block('{}', options)})`
}

function folderCalls(survey: Survey, style: Style, { name, path, options }: FolderMigrator): string[] {
  const call = (given: unknown): string =>
    `${name}(${style.literal(path)}${given ? `, ${style.literal(given)}` : ''})`
  const schema = name === 'sqlMigrations' && prismaSchemaOf(survey)
  if (!schema) return [call(options)]
  const identifier = `"${schema.replaceAll('"', '""')}"`
  const statement = style.literal(`CREATE SCHEMA IF NOT EXISTS ${identifier}`)
  return [
    `{ hash: () => ${style.literal(schema)}, migrate: (db) => db.query(${statement}) }`,
    call({ settings: { search_path: identifier } }),
  ]
}

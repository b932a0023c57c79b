import { findMigrations } from './migrations.js'
import { findPostgres } from './postgres.js'
import { type Project, textOf } from './project.js'
import { type Runner, startsServer } from './runner.js'
import { migratorCall, type SetUp } from './set-up-files.js'
import { findVariables } from './variables.js'

const USES_DATABASE = /['"`][^'"`\n]*(\/d(ata)?b|migrat|\bpg\b|postgres|knex|prisma|sequelize)/i
const TEST_HELPER = /(^|\/)_*tests?_*\/.*(?<![.-]test|Test|\.spec)\.[cm]?[jt]s$/
const PREPARES_DATABASE = /(?<=['"`])(create database|drop owned|drop schema (if exists )?public)\b/i

/** The set-up that the project's files call for. `config` is the text of the runner's configuration. */
export function survey(project: Project, runner: Runner, config: string): SetUp {
  const found = findVariables(project)
  const { DATABASE_URL: _, ...variables } = found
  const migrations = findMigrations(project, found)
  if (migrations?.doubt) {
    project.todo.push(
      `The migrations were not run, since they might reach your own database: ${migrations.doubt}. ` +
        'Once you are sure that the command follows the variables, import commandMigrator and give the Supervisor\n' +
        `    migrator: ${migratorCall(migrations, Object.keys(variables).length > 0)}`,
    )
  }
  notePreparations(project, config)

  // Vitest compiles nothing that a library loads, and the other runners compile whatever their tests need.
  const needsLoader =
    /^(knex|kysely|typeorm)/.test(migrations?.migrator ?? '') &&
    migrations?.files.some(file => file.endsWith('ts'))
  const loader = project.uses('tsx') ? 'tsx' : runner === 'vitest' ? undefined : 'typescript'
  return {
    runner,
    variables,
    migrations: migrations?.doubt ? undefined : migrations,
    postgres: findPostgres(project, migrations?.files ?? []),
    loader: needsLoader ? loader : undefined,
    attaches: startsServer(project),
    runsAgain: runner === 'vitest' && /isolate: *false|--no-isolate/.test(config + project.expanded('test')),
    isModule: project.manifest.type === 'module',
  }
}

/** What the project does to get a test database, which is now needless or harmful. */
function notePreparations(project: Project, config: string): void {
  const globalSetups: string[] = config.match(/(?<=globalSetup["']?:[^\]:]*)\w[\w./-]*\.[cm]?[jt]s\b/g) ?? []
  const preparations = [
    ...globalSetups.filter(file => USES_DATABASE.test(textOf(file))),
    ...['pretest', 'test']
      .filter(name => /migrat/.test(project.expanded(name)))
      .map(name => `The ${name} script`),
  ]
  for (const place of preparations) {
    project.todo.push(
      `${place} seems to use your own database, outside the set-up's protection. Take that part out.`,
    )
  }
  for (const file of project.files(TEST_HELPER).filter(one => !globalSetups.includes(one))) {
    const statement = PREPARES_DATABASE.exec(textOf(file))?.[0]
    if (statement)
      project.todo.push(
        `${file} runs ${statement}. Take that out, and use the database that the variables name.`,
      )
  }
}

// Tries the plans for the schema in turn, each by writing the Supervisor's module and running that very file.
import { globSync } from 'tinyglobby'
import type { Changes } from '../changes.js'
import { indented, type Note } from '../notes.js'
import { findPostgres, type Postgres } from '../postgres.js'
import { PACKAGE, textOf } from '../project/project.js'
import { programName } from '../project/scripts.js'
import { RUNNERS } from '../runners/runners.js'
import type { Survey } from '../survey.js'
import type { Login } from '../variables.js'
import { loaderFor, supervisorText } from '../written/supervisor-file.js'
import { filesAt, findFolders } from './folders.js'
import { describePlan, isCommand, type Plan } from './plans.js'
import { type Facts, hasOwnTables, runTrial, type Trial } from './trial.js'

export interface Built {
  readonly plan: Plan
  readonly postgres: Postgres
  readonly facts: Facts
}

export interface Outcome {
  readonly built?: Built
  /** Why each plan before that one, or else every plan, was given up. */
  readonly setbacks: readonly { readonly plan: Plan; readonly reason: string }[]
}

export async function buildSchema(
  survey: Survey,
  plans: readonly Plan[],
  file: string,
  changes: Changes,
): Promise<Outcome> {
  const setbacks: { plan: Plan; reason: string }[] = []
  for (const plan of plans) {
    if (plan.doubt) {
      setbacks.push({ plan, reason: plan.doubt })
      continue
    }
    const { migrators } = plan
    const postgres = postgresFor(survey, plan)
    await changes.write(file, supervisorText(survey, file, { migrators, postgres: postgres.inTrial }))
    const facts = await runTrial({
      ...trialOf(survey, file),
      compiler: loaderFor(survey, migrators) === 'typescript' ? 'typescript' : undefined,
      programs: plan.isAsked
        ? undefined
        : migrators.filter(isCommand).map(({ command }) => programName(command[0])),
    })
    if (typeof facts !== 'string' && (hasOwnTables(facts) || migrators.length === 0))
      return { built: { plan, postgres, facts }, setbacks }
    setbacks.push({
      plan,
      reason: typeof facts === 'string' ? facts.replace(/^\s+at .*\n/gm, '') : 'It made no tables.',
    })
  }
  return { setbacks }
}

/** A trial in the surroundings that the runner gives the tests. */
export function trialOf({ main, runner, variables }: Survey, module: string): Trial {
  const own = Object.entries(main.env).filter(
    ([name, value]) => name !== 'NODE_OPTIONS' && !value.includes('$'),
  )
  const { url } = variables
  return {
    module,
    cwd: main.cwd,
    env: {
      ...(RUNNERS[runner].setsNodeEnv && { NODE_ENV: process.env.NODE_ENV ?? 'test' }),
      ...Object.fromEntries(own),
    },
    login: url?.user ? { user: url.user, password: url.password } : undefined,
  }
}

export function postgresFor(survey: Survey, plan: Plan): Postgres {
  return findPostgres(survey.project, survey.manager, filesOf(survey, plan))
}

/**
 * The login for the tests, if the application has a role of its own. Our files are committed, so they get only a
 * password that the migrations or an example file show anyway.
 */
export function loginOf(
  survey: Survey,
  { plan, facts }: Built,
  file: string,
): { login?: Login; notes: Note[] } {
  const { url } = survey.variables
  if (!url || !facts.login) return { notes: [] }
  const { user, password } = url
  const files = [
    ...filesOf(survey, plan),
    ...survey.project.files(/(^|\/)\.?env.*\.(example|sample|template|default)$/),
  ]
  if (facts.login === 'works' && files.some(file => textOf(file).includes(password)))
    return { login: { user, password }, notes: [] }
  const why =
    facts.login === 'works'
      ? 'init does not copy its password into a file'
      : 'its password does not work on the test server'
  const text =
    `${url.name} logs in as "${user}", a role that the migrations know, but ${why}. Put here the password that the migrations give that role, ` +
    `or add a migrator that runs ALTER ROLE "${user}" LOGIN PASSWORD 'PASSWORD'.`
  return { login: { user, password: 'PASSWORD' }, notes: [{ place: file, text }] }
}

/** A variable that led a command to the developer's database may lead the tests there too, though a later plan worked. */
export function aboutRefusals({ setbacks }: Outcome, file: string): Note[] {
  return setbacks.flatMap(({ plan, reason }) => {
    const [, name] = /^\s*(\w+) \(from .*still names that database/m.exec(reason) ?? []
    const text = `"${describePlan(plan)}" found your own database by ${name}. If the tests read that too, add it and the other parts of its address to the env option.`
    return name ? { place: file, text } : []
  })
}

/** What each plan came to, and the flags that get past it. */
export function explainFailure(survey: Survey, { setbacks }: Outcome): string {
  const init =
    survey.manager.exec(`${PACKAGE} init`) + (survey.askedScript ? ` --script ${survey.askedScript}` : '')
  const folders = findFolders(survey.project)
  // The plans often share a command, and then fail alike.
  const distinct = setbacks.filter(
    ({ reason }, index) => setbacks.findIndex(other => other.reason === reason) === index,
  )
  const told = distinct.map(({ plan, reason }) => {
    const verdict = plan.doubt ? `was not run, since ${reason}.` : `failed:\n${indented(reason)}`
    const line =
      (plan.doubt ? !reason.includes('is not installed') : reason.includes('cannot be watched')) &&
      commandLineOf(plan)
    const remedy = line
      ? `\nIf you are sure that it takes its address from the variables, run:\n    ${init} ${line}`
      : ''
    return `${describePlan(plan)} ${verdict}${remedy}`
  })
  const none =
    folders.length > 1
      ? `There are migrations in ${folders.join(' and in ')}.`
      : folders[0]
        ? `No known tool, and no script, runs the code in ${folders[0]}.`
        : 'No migrations were found.'
  return [
    ...(told.length > 0 ? told : [none]),
    `Say how the schema is made, with one of these:
    ${init} --migrations PATH               SQL files, or those of a library
    ${init} --migrations PATH -- COMMAND    a command, and the files that it reads
    ${init} --migrations none               empty databases, if the tests make their own tables`,
  ].join('\n\n')
}

/** The flags that ask for a plan's commands by name. */
function commandLineOf({ migrators }: Plan): string | undefined {
  const commands = migrators.filter(isCommand)
  const [first] = commands
  if (!first) return undefined
  const quoted = (word: string): string =>
    /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
  const line = commands
    .map(({ command }) => command.map(word => (word.includes('$') ? `"${word}"` : quoted(word))).join(' '))
    .join(' && ')
  const isPlain = commands.length === 1 && first.cwd === '.' && !line.includes('$')
  return `--migrations ${quoted(first.files[0] ?? '')} -- ${isPlain ? line : `sh -c ${quoted(first.cwd === '.' ? line : `cd ${first.cwd} && ${line}`)}`}`
}

function filesOf({ project }: Survey, { migrators }: Plan): string[] {
  return migrators
    .flatMap(one => (isCommand(one) ? one.files : one.path))
    .flatMap(path =>
      path.includes('*') ? globSync(path, { ignore: ['**/node_modules'] }) : filesAt(project, path),
    )
}

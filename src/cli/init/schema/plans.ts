// The ways in which this project's schema might be made, the surest first. init tries them in turn:
//
// 1. what the user has said with a flag;
// 2. the commands that prepare the tests' database today, since those give the schema that the tests had;
// 3. the package's script for migrating, or its tool's usual command, which know the tool's own settings;
// 4. a migrator of ours, on the folder of migrations.
import { existsSync } from 'node:fs'
import { PgtestError } from '../../../errors.js'
import { relativePath } from '../project/project.js'
import { stepsOfScript } from '../project/scripts.js'
import type { Survey } from '../survey.js'
import { type Command, type CommandMigrator, commandMigratorOf, doubtAbout } from './commands.js'
import { type FolderMigrator, findFolders, migratorFor } from './folders.js'
import { type Preparation, purposeOf } from './preparation.js'
import { usualCommands } from './tools.js'

export type MigratorCall = CommandMigrator | FolderMigrator

export interface Plan {
  readonly migrators: readonly MigratorCall[]
  /** Whether the user has asked for just this, with a flag. */
  readonly isAsked?: boolean
  /** Whether it repeats all the commands that prepare the tests' database today. */
  readonly isPreparation?: boolean
  /** Why it is not run. */
  readonly doubt?: string
}

export interface SchemaFlags {
  /** A path, or `none` for empty databases. */
  readonly migrations?: string
  readonly command?: readonly string[]
}

const MIGRATE_SCRIPT =
  /^(test[:-])?((db|database|prisma|typeorm|knex|drizzle|sequelize)[:-])?((run|apply)[:-])?migrat(e|ions?)([:-](up|latest|run|deploy|apply|test))?$/
const PUSH_SCRIPT = /^((db|drizzle|prisma)[:-])?push$/

export function isCommand(migrator: MigratorCall): migrator is CommandMigrator {
  return 'command' in migrator
}

export function findPlans(survey: Survey, preparation: readonly Preparation[], flags: SchemaFlags): Plan[] {
  const { project } = survey
  const { migrations, command } = flags
  if (migrations === 'none' && !existsSync(migrations) && !command) return [{ migrators: [], isAsked: true }]
  if (migrations !== undefined && !existsSync(migrations) && !migrations.includes('*'))
    throw new PgtestError(
      'INVALID_CONFIG',
      `--migrations ${migrations}: there is no such folder or file. For empty databases, use --migrations none.`,
    )
  const folders = migrations === undefined ? findFolders(project) : [relativePath(migrations)]
  if (command) {
    const migrator = commandMigratorOf(survey, { words: command, cwd: '.', env: {} }, folders)
    return [{ migrators: [{ ...migrator, command, ...(migrations && { files: folders }) }], isAsked: true }]
  }

  const byFolder = folders.length === 1 ? [migratorFor(project, folders[0] as string) ?? []].flat() : []
  const ofCommands = (commands: readonly Command[]): Plan[] => {
    const parts = commands.map(one => {
      // These need Prisma's engine and add nothing but its journal, so our own migrator runs the same files.
      const [sql] = /\bprisma migrate (deploy|dev|reset)\b/.test(one.words.join(' ')) ? byFolder : []
      return sql
        ? { migrator: sql }
        : { migrator: commandMigratorOf(survey, one, folders), doubt: doubtAbout(survey, one) }
    })
    return parts.length > 0
      ? [{ migrators: parts.map(({ migrator }) => migrator), doubt: parts.find(({ doubt }) => doubt)?.doubt }]
      : []
  }
  const ofFolder = byFolder.map(migrator => ({ migrators: [migrator] }))
  // A flag names the migrations themselves, so a command, which may read others, is only the last resort.
  if (migrations !== undefined && ofFolder.length > 0) return ofFolder

  const making = distinct(preparation.filter(({ purpose }) => /migrate|sync|seed/.test(purpose)))
  const makesSchema = making.some(({ purpose }) => purpose !== 'seed')
  const prepared = makesSchema ? ofCommands(making).map(plan => ({ ...plan, isPreparation: true })) : []
  // The migrations may be older than the models, so they are no substitute for a schema that is made from those.
  if (migrations === undefined && making.some(({ purpose }) => purpose === 'sync')) return prepared

  const scripts = Object.keys(project.scripts)
    .filter(name => MIGRATE_SCRIPT.test(name) || (folders.length === 0 && PUSH_SCRIPT.test(name)))
    .sort((a, b) => Number(b.includes('test')) - Number(a.includes('test')))
    .map(name =>
      stepsOfScript(project.scripts, name).filter(
        step => !/\bgenerate\b/.test(step.words.join(' ')) && !/manage|server/.test(purposeOf(step) ?? ''),
      ),
    )
  const usual = usualCommands(project, folders.length > 0).map(words => [{ words, cwd: '.', env: {} }])
  const plans = [...prepared, ...[...scripts, ...usual].flatMap(ofCommands), ...ofFolder]
  return plans.filter(
    (plan, index) => plans.findIndex(other => describePlan(other) === describePlan(plan)) === index,
  )
}

export function describePlan({ migrators }: Plan): string {
  const parts = migrators.map(one => (isCommand(one) ? one.command.join(' ') : `${one.path}, by ${one.name}`))
  return parts.join(', and then ') || 'none, as asked'
}

/** Several test files may each run the same command. */
function distinct(steps: readonly Preparation[]): Preparation[] {
  return [...new Map(steps.map(step => [step.words.join(' '), step])).values()]
}

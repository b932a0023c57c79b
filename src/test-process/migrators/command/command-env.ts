import type { MigrationTarget } from '../../../migrator.js'
import { applyRedirection, redirection } from '../../../shared/config/redirect.js'
import { withLocalPrograms } from '../../../shared/support/command.js'
import { say } from '../../../shared/support/say.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import type { Variables } from './env-option.js'

export interface Tool {
  readonly cwd: string
  readonly isPrisma: boolean
  /** From the `env` option. They win over everything else. */
  readonly variables: Variables
}

/** This process's environment, redirected to the target, with a project's own tools on the path as in an npm script. */
export function commandEnv(target: MigrationTarget, { cwd, isPrisma, variables }: Tool): NodeJS.ProcessEnv {
  const schema = leasedSchemaOf(target.config)
  // Prisma ignores search_path, and uses `public` unless this parameter is there. libpq refuses a URL that has it.
  const url = `${target.env.DATABASE_URL ?? target.url}${schema && isPrisma ? `&schema=${schema}` : ''}`
  // The user's names are passed here too, so that there is no warning about an alias which they have set.
  const named = Object.fromEntries(Object.keys(variables).map(name => [name, '']))
  const redirected = redirection({ ...named, ...target.env, DATABASE_URL: url }, process.env, cwd)
  for (const warning of redirected.warnings) say(`WARNING: ${warning}`)

  // The tool may load an alias from a file that we do not know of, so those that we found nowhere are set too.
  const env: NodeJS.ProcessEnv = { ...process.env, ...redirected.undefinedNames }
  applyRedirection(redirected, env)
  Object.assign(env, variables)
  return withLocalPrograms(env, cwd)
}

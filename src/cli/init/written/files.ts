// init writes two files. One makes the Supervisor, and is the same for every runner, so that the trial, `pgtest exec` and
// a test file can all import it. The other hands that Supervisor to the runner. Both go in the package's root, because
// several runners would take a file in `test` for a test.
import type { PostgresNeed } from '../../../shared/config/postgres-need.js'
import { RUNNERS } from '../runners/runners.js'
import type { MigratorCall } from '../schema/plans.js'
import type { Survey } from '../survey.js'
import type { Login } from '../variables.js'

export interface Files {
  readonly supervisorFile: string
  /** There is none for a runner whose recipe the user has to follow. */
  readonly setUpFile?: string
}

/** What init has decided, beyond what it has found. */
export interface Decisions {
  readonly migrators: readonly MigratorCall[]
  readonly postgres: PostgresNeed
  /** The role with which the application logs in, if the migrations make it. */
  readonly login?: Login
}

export function fileNames({ project, runner, main, startsServer }: Survey): Files {
  // Every Jest loads CommonJS, and no usual pattern for ts-jest matches .cjs. Playwright's tests follow the package.
  const extension = runner === 'jest' || (runner === 'playwright' && !project.isModule) ? 'cjs' : 'mjs'
  const isTyped = runner === 'playwright' && main.answer?.configFile?.endsWith('ts')
  const { entry } = RUNNERS[runner]
  const isRecipe = !entry || (startsServer && entry === 'globalDatabase')
  return {
    supervisorFile: `pgtest.supervisor.${extension}`,
    setUpFile: isRecipe ? undefined : `pgtest.setup.${isTyped ? 'ts' : extension}`,
  }
}

import type { ClientConfig } from 'pg'
import { PgtestError } from '../../../errors.js'
import { adviceOnStatement } from '../advice/statement-advice.js'
import { leasedSchemaOf } from '../checks/leased-schema.js'
import type { Step } from '../layouts/plan-migrations.js'
import type { SqlOptions } from '../sql-options.js'
import { ScriptRunner } from './script-runner.js'
import { StatementFailure, statementError } from './statement-error.js'

/** Each step has a new connection, so that it sees an earlier step's `ALTER DATABASE … SET`. */
export async function runSteps(
  steps: readonly Step[],
  options: SqlOptions,
  config: ClientConfig,
): Promise<void> {
  refuseToLeaveLeasedSchema(options, config)
  for (const step of steps) {
    const runner = new ScriptRunner(config, options)
    try {
      await runner.connect()
      for (const file of step.files) await runner.run(file.path)
    } catch (error) {
      if (!(error instanceof StatementFailure)) throw error
      throw statementError(error, await adviceOnStatement(error, steps, name => runner.schemasHolding(name)))
    } finally {
      await runner.end()
    }
  }
}

/** A leased schema shares its database with the user's own schemas, and only the search path keeps them apart. */
function refuseToLeaveLeasedSchema({ settings }: SqlOptions, config: ClientConfig): void {
  const setsPath = [...settings.keys()].some(name => name.toLowerCase() === 'search_path')
  if (!setsPath || leasedSchemaOf(config) === undefined) return
  throw new PgtestError(
    'INVALID_CONFIG',
    "With newTestSchema, sqlMigrations()'s settings cannot set search_path, because the files would run in a " +
      'schema that is not ours. Remove that setting, or use newTestDatabase.',
  )
}

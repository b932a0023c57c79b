import type { ClientConfig } from 'pg'
import { adviceOnStatement } from '../advice/statement-advice.js'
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

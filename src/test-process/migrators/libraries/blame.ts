import { PgtestError } from '../../../errors.js'
import { describeError } from '../describe-error.js'

const ONLY_ITS_MIGRATIONS =
  "If that file is no migration, give a glob that leaves it out as the migrator's first argument."

/** The error of a migration that failed, with its file or name, which the libraries leave out. */
export function blame(migration: string, error: unknown, advice = ''): PgtestError {
  const message = `The migration ${migration} failed: ${describeError(error)}\n${advice}`
  return new PgtestError('MIGRATION_FAILED', message.trimEnd(), error)
}

/** For an error from loading a file. */
export function blameLoading(file: string, error: unknown): PgtestError {
  return blame(file, error, ONLY_ITS_MIGRATIONS)
}

/** A migration's `up` method, whose errors name the migration. */
export function blamingUp(
  migration: string,
  content: { up(...args: unknown[]): unknown },
): typeof content.up {
  const up = content.up.bind(content)
  return async (...args) => {
    try {
      return await up(...args)
    } catch (error) {
      throw blame(migration, error)
    }
  }
}

import { constants } from 'node:os'
import { describeNeed, needAsWords, type PostgresNeed, parseNeed } from '../shared/config/postgres-need.js'
import { Problems } from '../shared/config/problems.js'
import { readSettings } from '../shared/config/settings.js'
import { say } from '../shared/support/say.js'
import { fetchPostgres } from './install/fetch-postgres.js'
import { BAD_USAGE, print, type Verb } from './verb.js'

const INTERRUPTIONS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP']

export const install: Verb = {
  usage: 'install [VERSION] [EXTENSION...]',
  summary:
    "Fetches conda-forge's build of a PostgreSQL, for the postgres option or PGTEST_POSTGRES to choose.",
  operands: { least: 0, most: Number.POSITIVE_INFINITY },
  async run(_flags, words): Promise<number> {
    const need = words.length > 0 ? needIn(words) : readSettings().postgres
    if (!need) {
      say(
        'install needs a version or an extension, as in "pgtest install 17 vector", or else PGTEST_POSTGRES. ' +
          'It cannot see a postgres option in your code.',
      )
      return BAD_USAGE
    }

    const interruption = new AbortController()
    const interrupt = (signal: NodeJS.Signals): void => interruption.abort(signal)
    for (const signal of INTERRUPTIONS) process.on(signal, interrupt)
    try {
      const { version, directory } = await fetchPostgres(need, interruption.signal)
      const installed = { ...need, version }
      print(`${describeNeed(installed)} is installed in ${directory}`)
      if (words.length > 0) {
        print(`Tests choose it by the postgres option, or by PGTEST_POSTGRES="${needAsWords(installed)}"`)
      }
      return 0
    } catch (error) {
      if (!interruption.signal.aborted) throw error
      say('the install was interrupted, and nothing of it is left.')
      return 128 + constants.signals[interruption.signal.reason as NodeJS.Signals]
    } finally {
      for (const signal of INTERRUPTIONS) process.off(signal, interrupt)
    }
  },
}

function needIn(words: readonly string[]): PostgresNeed | undefined {
  const problems = new Problems()
  const need = parseNeed(words.join(' '), 'install', problems)
  problems.throwIfAny()
  return need
}

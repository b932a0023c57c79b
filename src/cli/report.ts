import { readSettings } from '../shared/config/settings.js'
import { privateFolder } from '../shared/link/keeper-directory.js'
import { formatReport } from '../shared/report/format.js'
import { mergeReports, readReports } from '../shared/report/report.js'
import { say } from '../shared/support/say.js'
import { reportPrefix } from '../test-process/supervisor/keeper-link.js'
import { print, type Verb } from './verb.js'

export const report: Verb = {
  usage: 'report [--json]',
  summary: "Says where this project's last run spent its time, and which tests forced a new clone.",
  flags: { '--json': 'print a JSON object instead of text' },
  async run(flags): Promise<number> {
    const settings = readSettings()
    const reports = readReports(privateFolder(settings.cacheDir, 'reports'), reportPrefix(settings))
    const lastRuns = reports.filter(({ run }) => run === reports[0]?.run)
    if (lastRuns.length === 0) {
      say(`no run of the project in ${settings.project} is on record. Run its tests first.`)
      return 1
    }
    const merged = lastRuns.reduce(mergeReports)
    const { run: _run, wanted: _wanted, ...shown } = merged
    print(flags.has('--json') ? JSON.stringify(shown, null, 2) : formatReport(merged))
    return 0
  },
}

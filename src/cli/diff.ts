import { type Diff, diffKept } from '../shared/evidence/diff-kept.js'
import { escapeEachLine } from '../shared/evidence/escape.js'
import { formatDiff } from '../shared/evidence/format-diff.js'
import { findKept, keptOrElseLeased, listKept } from '../shared/evidence/kept.js'
import { print, type Verb, withServer } from './verb.js'

/** Of each table's added rows, and as many of its changed and of its removed rows. */
const SHOWN_ROWS = { text: 10, json: 1000 }

export const diff: Verb = {
  usage: 'diff [NAME] [--json]',
  summary: 'Prints how a kept database, or one that a paused test holds, differs from its template.',
  flags: { '--json': 'print a JSON array, with more rows and whole values' },
  operands: { least: 0, most: 1 },
  run: (flags, [name]) =>
    withServer(async server => {
      const json = flags.has('--json')
      const diffs: Diff[] = []
      for (const kept of name === undefined
        ? keptOrElseLeased(await listKept(server))
        : [await findKept(server, name)]) {
        diffs.push(await diffKept(server, kept, json ? SHOWN_ROWS.json : SHOWN_ROWS.text))
      }
      if (json) print(escapeEachLine(JSON.stringify(diffs, null, 2)))
      else if (diffs.length === 0) print('Nothing is kept. Set keepFailed, or call db.keep().')
      else print(diffs.map(formatDiff).join('\n\n'))
      return diffs.some(one => 'problem' in one) ? 1 : 0
    }),
}

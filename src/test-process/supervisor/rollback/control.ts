import { splitStatements } from '../../../shared/sql/split-statements.js'

/** A statement that would start, end or reconfigure the transaction. */
export interface Control {
  readonly verb: 'BEGIN' | 'COMMIT' | 'ROLLBACK' | 'SET' | 'PREPARE'
  readonly readOnly: boolean
  /** `AND CHAIN`: a new transaction starts at once. */
  readonly chain: boolean
}

const SUSPECT = /\b(begin|transaction|commit|end|rollback|abort|transaction_isolation)\b/i
const VERBS: readonly [Control['verb'], RegExp][] = [
  ['BEGIN', /^(begin|start transaction) /],
  ['COMMIT', /^(commit|end) (?!prepared )/],
  ['ROLLBACK', /^(rollback|abort) (?!prepared |(work |transaction )?to )/],
  ['SET', /^set (local |session )?(transaction|transaction_isolation) /],
  ['PREPARE', /^prepare transaction /],
]

/** A query's statements in order, or undefined if none of them is transaction control. */
export function splitAtControl(sql: string): (string | Control)[] | undefined {
  if (!SUSPECT.test(sql)) return undefined
  try {
    const statements = [...splitStatements({ file: 'query', chunks: [sql], standardStrings: () => true })]
    const parts = statements.map(({ head, text }) => {
      const [verb] = VERBS.find(([, pattern]) => pattern.test(head)) ?? []
      return verb ? { verb, readOnly: /\bread\s+only\b/i.test(text), chain: / and chain /.test(head) } : text
    })
    return parts.some(part => typeof part !== 'string') ? parts : undefined
  } catch {
    // Malformed, and PostgreSQL says so best.
    return undefined
  }
}

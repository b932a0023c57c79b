import { epochMs } from '../support/time.js'
import { PREFIX } from './names.js'
import { identifier, literal } from './sql.js'

/** The version of our comments. A comment of another version is somebody else's, and is left alone. */
const FORMAT = 1
const LONGEST_TEST_NAME = 200
/** How each of our comments begins, whatever its version. */
export const LABEL_START = '{"pgtest":'

/** What our comment on a database or schema says about it. `docs/internals/how-it-works.md` describes the format. */
export type Label =
  | { readonly kind: 'building' }
  | {
      readonly kind: 'template'
      readonly builtAt?: number
      readonly family?: string
      /** On the embedded server, how many files it had when it was finished. */
      readonly files?: number
      readonly facts?: string
    }
  | { readonly kind: 'leased'; readonly test?: string; readonly template?: string }
  | { readonly kind: 'pooled'; readonly run: string }
  | { readonly kind: 'kept'; readonly test?: string; readonly template?: string }

export type DatedLabel = Label & { readonly at: number }

export function labelSql(name: string, label: Label, on: 'DATABASE' | 'SCHEMA' = 'DATABASE'): string {
  const test = 'test' in label ? label.test?.slice(0, LONGEST_TEST_NAME) : undefined
  const comment = JSON.stringify({ pgtest: FORMAT, name, at: epochMs(), ...label, test })
  // As ASCII, it reads the same from a database of any encoding.
  const ascii = comment.replace(/[^ -~]/g, char => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
  return `COMMENT ON ${on} ${identifier(name)} IS ${literal(ascii)}`
}

/** A label counts only on the object that it names: a renamed or restored copy is the user's own. */
export function parseLabel(name: string, comment: string | null): DatedLabel | undefined {
  try {
    const label = JSON.parse(comment ?? '')
    return label.pgtest === FORMAT && label.name === name && name.startsWith(PREFIX) ? label : undefined
  } catch {
    return undefined
  }
}

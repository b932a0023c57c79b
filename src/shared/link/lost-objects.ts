// An application may create a table once, on first use, and count on it from then on. A reset drops that table, and
// the server's next error does not say why. Both the keeper and the test process use this file to say it.

import { oneLine } from '../support/one-line.js'
import type { TestId } from './lease-types.js'

/** PostgreSQL's words for a missing table, function, type or schema. A library may put its own before them. */
const MISSING = /\b(?:relation|function|procedure|type|schema) "?(.+?)["(].*? does not exist/

export const LOST_OBJECT_REMEDY =
  "If a library creates it once, on first use, have that happen in a migration, or in a beforeAll at the top of the file under retain: 'beforeAll'."

/** An object that a test or a hook created, and that a reset then dropped. */
export interface DroppedObject {
  readonly schema?: string
  readonly name: string
  readonly madeBy: TestId
}

/** If an error's message says that one of the dropped objects is missing, that object and the explanation. */
export function findLost<Dropped extends DroppedObject>(
  message: string,
  byName: ReadonlyMap<string, Dropped>,
): { object: Dropped; cause: string } | undefined {
  const [complaint = '', qualified = ''] = MISSING.exec(message) ?? []
  const [name = '', schema] = qualified.split('.').reverse()
  const object = byName.get(name)
  if (!object || (schema !== undefined && schema !== object.schema)) return undefined
  const { test } = object.madeBy
  const maker = test ? `the test "${test}"` : 'a hook of an earlier block or file'
  return {
    object,
    cause: `${oneLine(complaint)} because ${maker} created it, and the reset after that dropped it.`,
  }
}

export function lostObjectNotice({ test }: TestId, cause: string): string {
  return `${test ? `in "${test}", ` : ''}${cause}\n  ${LOST_OBJECT_REMEDY}`
}

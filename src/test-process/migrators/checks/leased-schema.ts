import type { ClientConfig } from 'pg'
import { PREFIX } from '../../../shared/server/names.js'

/** The schema that `newTestSchema` has confined a connection to. Undefined if it has a whole database. */
export function leasedSchemaOf({ options, application_name: name }: ClientConfig): string | undefined {
  return name?.startsWith(PREFIX) && options?.includes(`search_path=${name}`) ? name : undefined
}

import { join } from 'node:path'
import { statIfPresent } from '../files/paths.js'
import { compareNames } from './compare-names.js'
import { type Listing, listFolder } from './list-folder.js'

const IN_OWN_FOLDER = /^(migration|up)\.sql$/i
const MARKED_DOWN = /(^|\.|^\d+[-_])down\.|\.(undo|rollback)\.|^U\d+([._]\d+)*__/i
const ENDS_IN_DOWN = /([-_])down(\.\w+)$/i

/** Files in the order of their names, with migrations that have a folder each (Prisma, Diesel) among them. */
export function numberedLayout(folder: string, { sqlFiles, folders }: Listing): string[] {
  const nested = folders.flatMap(subfolder =>
    listFolder(join(folder, subfolder))
      .sqlFiles.filter(name => IN_OWN_FOLDER.test(name))
      .map(name => `${subfolder}/${name}`),
  )
  // Prisma reads only folders, and orders them as text, which matters where timestamps differ in length.
  if (nested.length > 0 && statIfPresent(join(folder, 'migration_lock.toml'))) return nested.sort()

  const siblings = new Set(sqlFiles.map(name => name.toLowerCase()))
  return [...sqlFiles.filter(name => !isDown(name, siblings)), ...nested].sort(
    (a, b) => compareNames(stemOf(a), stemOf(b)) || compareNames(a, b),
  )
}

function isDown(name: string, siblings: ReadonlySet<string>): boolean {
  if (MARKED_DOWN.test(name)) return true
  // `7_scale_down.sql` is an ordinary migration, unless `7_scale_up.sql` or `7_scale.sql` is beside it.
  const hasPartner = (ending: string): boolean =>
    siblings.has(name.replace(ENDS_IN_DOWN, ending).toLowerCase())
  return ENDS_IN_DOWN.test(name) && (hasPartner('$1up$2') || hasPartner('$2'))
}

/** Without what only marks the kind of file, so that `users.sql` precedes `users_index.sql`. */
function stemOf(name: string): string {
  return name.replace(/\/.*|(\.up)?\.\w+$/i, '')
}

import fs from 'node:fs'
import { join } from 'node:path'
import { folderWith, ROOT } from './processes.mjs'

/**
 * The entry point of a copy of the package whose keeper has other constants, such as a shorter time limit. `edits` maps
 * each text of the built keeper to its replacement, and a text that is not there is an error.
 */
export function withEditedKeeper(t, edits) {
  const copy = folderWith(t)
  for (const name of ['dist', 'package.json'])
    fs.cpSync(join(ROOT, name), join(copy, name), { recursive: true })
  fs.symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'))
  const file = join(copy, 'dist/keeper/main.js')
  let source = fs.readFileSync(file, 'utf8')
  for (const [text, replacement] of Object.entries(edits)) {
    if (!source.includes(text)) throw new Error(`The built keeper does not say: ${text}`)
    source = source.replace(text, replacement)
  }
  fs.writeFileSync(file, source)
  return join(copy, 'dist/index.js')
}

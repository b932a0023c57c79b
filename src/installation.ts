// This file stays at the top of `dist`, where the bundled main entry is too, so its paths are right for both.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'

// Under a runner's loader hooks, Node 20 fails at the second `require` of one JSON file.
const manifest = JSON.parse(readFileSync(join(__dirname, '../package.json'), 'utf8'))

export const DIST_FOLDER: string = __dirname

export const KEEPER_SCRIPT: string = join(__dirname, 'keeper', 'main.js')

export const VERSION: string = manifest.version

/** The packages of PostgreSQL's binaries, one for each platform that has one. */
export const BUNDLED_PACKAGES: readonly string[] = Object.keys(manifest.optionalDependencies)

// This file stays at the top of `dist`, where the bundled main entry is too, so its paths are right for both.
import { join } from 'node:path'

export const DIST_FOLDER: string = __dirname

export const KEEPER_SCRIPT: string = join(__dirname, 'keeper', 'main.js')

export const VERSION: string = require('../package.json').version

/** The packages of PostgreSQL's binaries, one for each platform that has one. */
export const BUNDLED_PACKAGES: readonly string[] = Object.keys(
  require('../package.json').optionalDependencies,
)

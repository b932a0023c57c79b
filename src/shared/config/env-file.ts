import { readFileSync, statSync } from 'node:fs'
import { readTextFile } from '../text/decode.js'
import type { Problems } from './problems.js'

/** A line that means to set one of our variables, in any shell's spelling. */
const OUR_LINE = /^[^\w#]*(?:(?:export|setx?|env)\W+)?(PG_?TEST_\w+)\s*[=:]?\s*(.*?)\s*$/i

/**
 * Our variables in a `.env` file. dotenv skips or shortens a line that it does not understand, and a lost
 * PGTEST_URL would send the tests to another server, so each of our lines is checked against its result.
 */
export function readEnvFile(path: string, problems: Problems): Record<string, string> {
  if (!mentionsUs(path)) return {}
  const { parse } = require('dotenv') as typeof import('dotenv')
  const text = readTextFile(path).replaceAll('\u00a0', ' ')
  const parsed = parse(text)
  const values: Record<string, string> = {}
  for (const [index, line] of text.split(/\r\n|\r|\n/).entries()) {
    const [, name, written = ''] = OUR_LINE.exec(line) ?? []
    if (name === undefined) continue
    const value = parsed[name]
    const fault = value === undefined || !Object.hasOwn(parse(line), name) ? NOT_READ : faultIn(written)
    if (fault) problems.add(`${path}:${index + 1}: ${name} ${fault}`)
    else values[name] = value as string
  }
  return values
}

const NOT_READ = 'cannot be read. Write it as NAME=value, and close every quote above it.'

function faultIn(written: string): string | undefined {
  if (/^[“”‘’„]/.test(written)) return 'is in typographic quotes. Use straight ones.'
  if (!written.startsWith("'") && /\$\{\w/.test(written)) {
    return 'refers to another variable, but nothing is expanded. Write the value out, or put it in single quotes.'
  }
  if (/^["'`]/.test(written)) {
    return /^(["'`]).*\1\s*(#.*)?$/.test(written) ? undefined : 'has a quote that is not closed at its end.'
  }
  if (/^[^#]*[^\s#]#|^#\S/.test(written)) return 'has a #, which would start a comment. Quote the value.'
  return undefined
}

/** A file with none of our variables is not decoded, so that an odd encoding in it fails nothing. */
function mentionsUs(path: string): boolean {
  if (statSync(path, { throwIfNoEntry: false })?.isFile() !== true) return false
  return /PG_?TEST_/i.test(readFileSync(path, 'latin1').replaceAll('\0', ''))
}

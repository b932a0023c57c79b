#!/usr/bin/env node
import '../shared/support/preload-pg.js'
import { parseArgs } from 'node:util'
import { messageOf, PgtestError } from '../errors.js'
import { VERSION } from '../installation.js'
import { formatTable } from '../shared/support/format-table.js'
import { say } from '../shared/support/say.js'
import { suggest } from '../shared/support/suggest.js'
import { clean } from './clean.js'
import { diff } from './diff.js'
import { doctor } from './doctor.js'
import { exec } from './exec.js'
import { init } from './init.js'
import { inspect } from './inspect.js'
import { install } from './install.js'
import { list } from './list.js'
import { query } from './query.js'
import { report } from './report.js'
import { run } from './run.js'
import { serve } from './serve.js'
import { BAD_USAGE, print, type Verb } from './verb.js'

const VERBS = new Map<string, Verb>(
  Object.entries({ init, run, exec, list, clean, inspect, diff, query, report, doctor, install, serve }),
)
const FAILURE = 1

async function main([name, ...args]: string[]): Promise<number> {
  if (name === '--version' || name === '-v') return shown(VERSION)
  if (name === '--help' || name === '-h' || name === 'help') return shown(overview())
  if (name === undefined) return misused(`which command?\n\n${overview()}`)
  const verb = VERBS.get(name)
  if (!verb) return misused(`there is no command "${name}".${suggest(name, VERBS.keys())} See: pgtest --help`)

  const declared = Object.keys(verb.flags ?? {}).map(flag => flag.split(' '))
  const valued = declared.flatMap(([flag = '', value]) => (value ? flag : []))
  const { flags, words } = readArguments(args, verb, valued)
  if (flags.has('--help') || flags.has('-h')) return shown(helpOn(verb))
  const usage = `Usage: pgtest ${verb.usage}`
  const known = declared.map(([flag = '']) => flag)
  const { least = 0, most = 0 } = verb.operands ?? {}
  const isCommand = verb.takesCommand === 'after --' ? args.at(-words.length - 1) === '--' : verb.takesCommand
  const stray = [...flags.keys()].find(flag => !known.includes(flag)) ?? (isCommand ? undefined : words[most])
  if (stray !== undefined)
    return misused(`${name} does not take "${stray}".${suggest(stray, known)} ${usage}`)
  const empty = valued.find(flag => flags.get(flag) === '')
  if (empty) return misused(`${empty} needs a value. ${usage}`)
  if (isCommand && !words[0]) return misused(`${name} needs a command. ${usage}`)
  if (words.length < least) return misused(`${name} needs ${least} arguments. ${usage}`)
  return verb.run(flags, words)
}

interface Arguments {
  readonly flags: Map<string, string>
  readonly words: string[]
}

/** Our flags end where a command begins, because that has flags of its own. Other words may come among the flags. */
function readArguments(given: string[], { takesCommand }: Verb, valued: readonly string[]): Arguments {
  // Some package managers pass on the `--` that is meant for themselves.
  const args = takesCommand ? given : given.filter(arg => arg !== '--')
  const options = Object.fromEntries(valued.map(flag => [flag.slice(2), { type: 'string' } as const]))
  const flags = new Map<string, string>()
  const words: string[] = []
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    const arg = args[token.index] as string
    // SQL may begin with a comment, but a flag that takes no value has no white space.
    if (token.kind === 'option' && (valued.includes(token.rawName) || !/\s/.test(arg)))
      flags.set(token.rawName, token.value === '--' ? '' : (token.value ?? ''))
    else if (takesCommand) return { flags, words: args.slice(arg === '--' ? token.index + 1 : token.index) }
    else words.push(arg)
  }
  return { flags, words }
}

function overview(): string {
  const verbs = formatTable([...VERBS].map(([name, { summary }]) => [`  ${name}`, summary]))
  return `Usage: pgtest COMMAND [--help]\n       pgtest --version\n\n${verbs}\n
The PGTEST_* variables choose the server, as they do for tests. With none set, it is the embedded one that they last used.
Exit status: 0 on success, ${FAILURE} on failure, ${BAD_USAGE} on bad usage.`
}

function helpOn({ usage, summary, flags = {} }: Verb): string {
  const table = formatTable(Object.entries(flags).map(([flag, meaning]) => [`  ${flag}`, meaning]))
  return [`Usage: pgtest ${usage}`, summary, table].filter(Boolean).join('\n\n')
}

function shown(text: string): number {
  print(text)
  return 0
}

function misused(text: string): number {
  say(text)
  return BAD_USAGE
}

// A reader such as `head` may leave early.
process.stdout.on('error', () => {})

main(process.argv.slice(2)).then(
  status => (process.exitCode = status),
  error => {
    say(
      error instanceof PgtestError ? `${error.message} [${error.code}]` : (error?.stack ?? messageOf(error)),
    )
    process.exitCode = FAILURE
  },
)

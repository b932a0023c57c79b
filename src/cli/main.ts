#!/usr/bin/env node
import { messageOf, PgtestError } from '../errors.js'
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
  if (name === '--version' || name === '-v') return shown(require('../../package.json').version)
  if (name === '--help' || name === '-h' || name === 'help') return shown(overview())
  if (name === undefined) return misused(`which command?\n\n${overview()}`)
  const verb = VERBS.get(name)
  if (!verb) return misused(`there is no command "${name}".${suggest(name, VERBS.keys())} See: pgtest --help`)

  const declared = Object.keys(verb.flags ?? {}).map(flag => flag.split(' '))
  const valued = declared.flatMap(([flag = '', value]) => (value ? flag : []))
  const { flags, words } = verb.takesCommand ? splitCommand(args, valued) : splitOperands(args)
  if (flags.has('--help') || flags.has('-h')) return shown(helpOn(verb))
  const usage = `Usage: pgtest ${verb.usage}`
  const known = declared.map(([flag = '']) => flag)
  const { least = 0, most = 0 } = verb.operands ?? {}
  const stray =
    [...flags.keys()].find(flag => !known.includes(flag)) ?? (verb.takesCommand ? undefined : words[most])
  if (stray !== undefined)
    return misused(`${name} does not take "${stray}".${suggest(stray, known)} ${usage}`)
  const empty = valued.find(flag => flags.get(flag) === '')
  if (empty) return misused(`${empty} needs a value. ${usage}`)
  if (verb.takesCommand && !words[0]) return misused(`${name} needs a command. ${usage}`)
  if (words.length < least) return misused(`${name} needs ${least} arguments. ${usage}`)
  return verb.run(flags, words)
}

interface Arguments {
  readonly flags: Map<string, string>
  readonly words: string[]
}

/** Our flags end where the command begins, because it has flags of its own. */
function splitCommand(args: string[], valued: readonly string[]): Arguments {
  const flags = new Map<string, string>()
  const words = [...args]
  while (words[0]?.startsWith('-')) {
    const [flag = '', ...value] = (words.shift() as string).split('=')
    if (flag === '--') break
    const isInNextWord = valued.includes(flag) && value.length === 0 && words[0] !== '--'
    flags.set(flag, isInNextWord ? (words.shift() ?? '') : value.join('='))
  }
  return { flags, words }
}

/** A flag has no white space, so SQL that begins with a comment is not taken for one. */
function splitOperands(args: string[]): Arguments {
  const isFlag = (arg: string): boolean => /^-\S*$/.test(arg)
  const given = args.filter(arg => arg !== '--')
  return {
    flags: new Map(given.filter(isFlag).map(flag => [flag, ''])),
    words: given.filter(arg => !isFlag(arg)),
  }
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

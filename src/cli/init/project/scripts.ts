// Turns a package script into the list of programs that it starts, without running it. It follows calls of other
// scripts, `pre` and `post` scripts, shell files, `cd` and assignments to variables. Conditions and loops are not
// followed: every command counts as if it ran.
import { posix } from 'node:path'
import { parse } from 'shell-quote'
import { placeOf, textOf } from './project.js'

export type Scripts = Readonly<Record<string, string>>

/** One program that a script starts. */
export interface Step {
  /** The program and its arguments, without a launcher such as `npx`. A `$VARIABLE` is left as it is written. */
  readonly words: readonly string[]
  readonly env: Readonly<Record<string, string>>
  readonly cwd: string
  /** The package script in whose text it is, unless it is in a file. */
  readonly script?: string
  /** Its file and line. */
  readonly place: string
}

/** What the commands of a text inherit. `callers` are the scripts and files that led to it. */
interface Scope extends Omit<Step, 'words'> {
  readonly callers: readonly string[]
}

const ASSIGNMENT = /^([A-Za-z_]\w*)=(.*)$/s
const LAUNCHER =
  /^(env|export|exec|time|cross-env(-shell)?|npx|pnpx|bunx|(pnpm|yarn|npm) exec|bun x)( -\S*)* /
const SCRIPT_CALL =
  /^((npm|pnpm|yarn|bun)( -s| --silent)?( run(-script)?)?( -s| --silent)?|node --run) (?=\S)/
/** Programs whose arguments are commands, or the names of scripts. */
const TAKES_COMMANDS = /^(concurrently|start-server-and-test|start-test|run-[sp]|npm-run-all2?|(ba|z)?sh)$/

/** The steps of `npm run NAME`, in order. */
export function stepsOfScript(scripts: Scripts, name: string): Step[] {
  return callScript(scripts, name, [], { env: {}, cwd: '.', place: 'package.json', callers: [] })
}

/** The steps of a command line that some code gives to a shell. */
export function stepsOfCommand(scripts: Scripts, line: string, place: string): Step[] {
  return stepsOfText(scripts, line, [], { env: {}, cwd: '.', place, callers: [] })
}

/** A program's name, without its folder, extension or version. */
export function programName(word = ''): string {
  return posix.basename(word).replace(/\.[cm]?js$|(?<=.)@.*$/, '')
}

function callScript(scripts: Scripts, name: string, args: readonly string[], caller: Scope): Step[] {
  if (caller.callers.includes(name)) return []
  return [`pre${name}`, name, `post${name}`].flatMap(script => {
    const place = placeOf('package.json', new RegExp(`"${script.replace(/\W/g, '.')}"\\s*:\\s*"`))
    const scope = { env: caller.env, cwd: '.', script, place, callers: [...caller.callers, name] }
    return stepsOfText(scripts, scripts[script] ?? '', script === name ? args : [], scope)
  })
}

/** `args` go to the last command, as a package manager passes them on. */
function stepsOfText(scripts: Scripts, text: string, args: readonly string[], start: Scope): Step[] {
  let scope = start
  const commands = commandsOf(text)
  return commands.flatMap((command, index) => {
    const { words, env } = withoutLaunchers(index === commands.length - 1 ? [...command, ...args] : command)
    const own = { ...scope, env: { ...scope.env, ...env } }
    if (words.length === 0) scope = own
    else if (words[0] === 'cd') scope = { ...scope, cwd: posix.join(scope.cwd, words[1] ?? '.') }
    else return stepsOfWords(scripts, words, own)
    return []
  })
}

function stepsOfWords(scripts: Scripts, words: readonly string[], scope: Scope): Step[] {
  const { callers, ...where } = scope
  const [program = '', ...args] = words
  const call = SCRIPT_CALL.exec(words.join(' '))?.[0]
  if (call) {
    const [name = '', ...rest] = words.slice(call.split(' ').length - 1)
    const isBuiltIn = call === 'bun ' && name === 'test'
    if (Object.hasOwn(scripts, name) && !isBuiltIn && scope.cwd === '.')
      return callScript(scripts, name, rest[0] === '--' ? rest.slice(1) : rest, scope)
    // pnpm and Yarn take a name that is no script for an installed program.
    if (/^(pnpm|yarn) /.test(call) && !name.startsWith('-')) return [{ ...where, words: [name, ...rest] }]
  }

  const shellFile = (/^(ba|z)?sh$/.test(program) ? args : [program]).find(word => word.endsWith('.sh'))
  const file = shellFile && posix.join(scope.cwd, shellFile)
  if (file && !callers.includes(file) && textOf(file)) {
    const inFile = { ...scope, script: undefined, place: file, callers: [...callers, file] }
    return stepsOfText(scripts, textOf(file), [], inFile).map(step =>
      step.place === file ? { ...step, place: placeOf(file, step.words.slice(0, 2).join(' ')) } : step,
    )
  }

  const inner = TAKES_COMMANDS.test(program) ? args.flatMap(arg => stepsOfArgument(scripts, arg, scope)) : []
  return [{ ...where, words }, ...inner]
}

function stepsOfArgument(scripts: Scripts, arg: string, scope: Scope): Step[] {
  const name = arg.replace(/^(npm|pnpm|yarn):/, '')
  if (Object.hasOwn(scripts, name)) return callScript(scripts, name, [], scope)
  return arg.startsWith('-') ? [] : stepsOfText(scripts, arg, [], scope)
}

function withoutLaunchers(command: readonly string[]): Pick<Step, 'words' | 'env'> {
  const env: Record<string, string> = {}
  for (let words = command; ; ) {
    const [, name, value = ''] = ASSIGNMENT.exec(words[0] ?? '') ?? []
    const launcher = LAUNCHER.exec(words.join(' '))?.[0]
    if (name) env[name] = value
    else if (!launcher) return { words, env }
    words = words.slice(launcher && !name ? launcher.split(' ').length - 1 : 1)
  }
}

/** The words of each simple command, without redirections. */
function commandsOf(text: string): string[][] {
  const commands: string[][] = []
  for (const line of text.replace(/\\\r?\n/g, ' ').split(/\r?\n/)) {
    let isRedirected = false
    commands.push([])
    for (const token of tokensOf(line)) {
      const words = commands.at(-1) as string[]
      if (typeof token === 'string' || 'pattern' in token) {
        if (!isRedirected) words.push(typeof token === 'string' ? token : token.pattern)
      } else if ('op' in token && /^[<>]/.test(token.op)) {
        if (/^[12]$/.test(words.at(-1) ?? '')) words.pop()
        isRedirected = true
      } else {
        commands.push([])
        isRedirected = false
      }
    }
  }
  return commands.filter(words => words.length > 0)
}

function tokensOf(line: string): ReturnType<typeof parse> {
  try {
    return parse(line, name => `$${name}`)
  } catch {
    return []
  }
}

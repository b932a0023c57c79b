import { existsSync, readFileSync } from 'node:fs'
import { posix } from 'node:path'
import { exportedObject, itemsOf, literalIn, type Syntax, unquoted, withFirst } from './config-syntax.js'
import { type Project, textOf } from './project.js'
import { RUNNERS, type Runner } from './runner.js'

const EXTENSIONS = ['ts', 'mts', 'cts', 'cjs', 'js', 'mjs', 'yaml', 'yml', 'jsonc', 'json']
const CONFIG_FLAG = /(?:--config| -c)[= ]["']?([\w./-]+\.[cm]?(?:[jt]s|jsonc?|ya?ml))\b/
const OF_THE_SERVER = /server|backend|api|integration|e2e|db|database/i
/** Node's command in a script, with its loaders for TypeScript, which must stay first. */
const NODE_TEST = /\b(node|tsx)( --(import|loader)[= ](tsx|ts-node)\S*)*(?=( (\\"|[^&|;"\n])*)? --test[ "])/g

/** How one configuration file comes to list the set-up file. */
export interface Listing {
  readonly file: string
  /** What to tell the user, if it has to be done by hand. */
  readonly instruction: string
  /** The file's new text, unless it cannot be changed safely. */
  readonly text?: string
}

/** The configuration files that the package's test scripts use. The last resort is a name for a new one. */
export function findConfigs(project: Project, runner: Runner): string[] {
  const { command, configs, newConfig } = RUNNERS[runner]
  const usual =
    configs.flatMap(name => EXTENSIONS.map(extension => `${name}.${extension}`)).find(existsSync) ??
    (runner in project.manifest ? 'package.json' : newConfig)
  const used = Object.keys(project.scripts)
    .filter(name => /^test\b/.test(name))
    .flatMap(name => project.expanded(name).split(/&&|\|\||[;\n]/))
    .filter(line => command.test(line))
    .map(line => posix.normalize(CONFIG_FLAG.exec(line)?.[1] ?? usual))
  return used.length > 0 ? [...new Set(used)] : [usual]
}

export function listIn(file: string, runner: Runner, setUp: string): Listing {
  const source = textOf(file)
  // Writing it back as UTF-8 must change nothing else.
  const isKept = !existsSync(file) || readFileSync(file).equals(Buffer.from(source))
  const { instruction, text } =
    runner === 'node' ? inScripts(source, setUp) : inConfig(file, source, runner, setUp)
  return { file, instruction, text: isKept && text !== source ? text : undefined }
}

function inScripts(source: string, setUp: string): Omit<Listing, 'file'> {
  const flag = `--import ./${setUp}`
  return {
    instruction: `Run the tests as: node ${flag} --test`,
    text: source.replace(NODE_TEST, `$& ${flag}`),
  }
}

function inConfig(file: string, source: string, runner: Runner, setUp: string): Omit<Listing, 'file'> {
  const { keys, newConfig } = RUNNERS[runner]
  const config = literalIn(exportedObject(source), ...(file === 'package.json' ? [runner] : []))
  const root = unquoted(
    literalIn(config, 'rootDir') ?? literalIn(config, 'test', 'root') ?? literalIn(config, 'root'),
  )
  const isWrittenOut = existsSync(posix.join(posix.dirname(file), root))
  const base = posix.join(runner === 'jest' ? posix.dirname(file) : '.', isWrittenOut ? root : '')
  const path = `${runner === 'jest' ? '<rootDir>' : '.'}/${posix.relative(base, setUp)}`

  const isJson = /\.jsonc?$/.test(file)
  const entry = isJson || /(from |: |\[)"/.test(source) ? `"${path}"` : `'${path}'`
  const property = ([key, ...rest]: readonly string[]): string =>
    `${isJson ? `"${key}"` : key}: ${rest.length > 0 ? `{ ${property(rest)} }` : `[${entry}]`}`

  function addTo(object: Syntax | undefined, [key = '', ...rest]: readonly string[]): string | undefined {
    if (object?.text !== '{') return undefined
    // A spread may hold the key too, and the last one wins.
    const found = itemsOf(object).findLast(([first]) => ['...', key].includes(unquoted(first)))
    if (!found) return withFirst(source, object, property([key, ...rest]))
    const [, colon, value, more] = found
    if (colon?.text !== ':' || !value || (more && more.text !== 'as')) return undefined
    if (rest.length > 0) return addTo(value, rest)
    if (value.text === '[') return withFirst(source, value, entry)
    const [head, tail] = [source.slice(0, value.start), source.slice(value.start + value.text.length)]
    return /^['"]/.test(value.text) ? `${head}[${entry}, ${value.text}]${tail}` : undefined
  }

  const instruction = `In ${file}, list the set-up file first for the tests that use the database: ${property(keys)}`
  const fresh = isJson ? `{\n  ${property(keys)}\n}\n` : `export default { ${property(keys)} }\n`
  if (!existsSync(file)) return { instruction, text: file === newConfig ? fresh : undefined }
  if (/\.ya?ml$/.test(file)) return { instruction, text: inYaml(source, path) }
  // Vite's own types have no `test`, and a list that is assigned later would replace ours.
  const isUnsafe =
    (/^vite\.config\..?ts/.test(file) && !source.includes('vitest')) || source.includes(`.${keys.at(-1)}`)
  return { instruction, text: isWrittenOut && !isUnsafe ? addTo(targetIn(config, source), keys) : undefined }
}

/** A project gets the root's set-up files only if it extends the root. Otherwise only its name says what it tests. */
function targetIn(config: Syntax | undefined, source: string): Syntax | undefined {
  if (!/^[^/*\n]*\b(projects|workspace)["']?\s*[:,]/m.test(source)) return config
  const list = literalIn(config, 'test', 'projects')
  const projects = list ? itemsOf(list).map(([first]) => first) : []
  if (projects.length === 0 || projects.some(one => literalIn(one, 'root') ?? literalIn(one, 'test', 'root')))
    return undefined
  if (projects.every(one => literalIn(one, 'extends')?.text === 'true')) return config
  const named = projects.filter(one => OF_THE_SERVER.test(unquoted(literalIn(one, 'test', 'name'))))
  return named.length === 1 ? named[0] : undefined
}

function inYaml(source: string, path: string): string {
  const newline = /\r?\n/.exec(source)?.[0] ?? '\n'
  if (!/require["']?\s*:|^\W*\{/.test(source))
    return `${source.replace(/[^\n]$/, `$&${newline}`)}require: ${path}${newline}`
  return source
    .replace(/^\uFEFF?require: *\[/m, `$&${path}, `)
    .replace(/^(\uFEFF?require: +)([^\s#[|>*&][^\s#]*)(?=[ \t]*(#.*)?$)/m, `$1[${path}, $2]`)
    .replace(/^\uFEFF?require:(?:\s*#.*)*\s*\n( *- )/m, `$&${path}${newline}$1`)
}

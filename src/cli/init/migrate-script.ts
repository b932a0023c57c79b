import { posix } from 'node:path'
import { type Project, textOf } from './project.js'
import { namesReadBy, type Variables } from './variables.js'

const NAME = /^(db[:-])?migrat(e|ions?)([:-](up|latest|run|deploy))?$/
/** Anything else needs a shell, or may be an address. */
const PLAIN_COMMAND = /^[\w-]+( +[\w./=-]+(:[a-z]+)?)*$/
/** A Node program, or the shell script by which pnpm and Windows start one. */
const NODE_LAUNCHER = /^#!.*\bnode\b|^\s*exec node\b/m
const ADDRESS_FLAG = /^-(h|U|-(url|host|port|user\w*|db\w*|database[\w-]*|connection[\w-]*))(=|$)/
/** A string, or several in a row as `path.join` takes them. */
const PATH = /(['"])[\w@./-]+\1(\s*,\s*(['"])[\w./-]+\3)*/g
const DANGERS = Object.entries({
  'lets a .env file override the environment': /\boverride\s*:\s*true|\.overload\(/,
  'starts other programs, or uses a native driver':
    /['"]((node:)?child_process|execa|zx|shelljs|pg-native)['"]/,
})

export interface Script {
  readonly command: readonly string[]
  /** The project's code that it loads, as far as the text shows. */
  readonly files: readonly string[]
  /** Why it may migrate the developer's own database, in which case it must not be run. */
  readonly doubt?: string
}

/** The package's script for migrating. */
export function findScript(project: Project, variables: Variables): Script | undefined {
  const [, script] = Object.entries(project.scripts).find(([name]) => NAME.test(name)) ?? []
  if (!script) return undefined
  const line = script.trim().replace(/^npx /, '')
  if (!PLAIN_COMMAND.test(line))
    return { command: ['sh', '-c', line], files: [], doubt: 'it is more than a plain command' }
  const command = line.split(/ +/)
  const [tool] = line.split(/\W/)
  const settings =
    tool === 'sequelize'
      ? /^(\.sequelizerc|config\/config\.c?js)$/
      : new RegExp(`^${tool}(file|[\\w-]*\\.config)\\.`)
  const files = filesBehind(project, [...line.split(/[ =]+/).slice(1), ...project.files(settings)])
  return { command, files, doubt: doubtAbout(command, files, variables) }
}

function doubtAbout([program, ...args]: string[], files: string[], variables: Variables): string | undefined {
  if (program !== 'node' && !NODE_LAUNCHER.test(textOf(`node_modules/.bin/${program}`))) {
    return `${program} is not one of this package's Node programs`
  }
  if (args.some(arg => ADDRESS_FLAG.test(arg))) return 'its arguments name a database'
  for (const [danger, pattern] of DANGERS) {
    const file = files.find(one => pattern.test(textOf(one)))
    if (file) return `${file} ${danger}`
  }
  const read = files.flatMap(namesReadBy).map(name => variables[name] ?? name)
  if (read.includes('DATABASE_URL') || ['PGHOST', 'PGPORT', 'PGDATABASE'].every(part => read.includes(part)))
    return undefined
  return 'nothing shows that it takes its whole address from the variables that tests are given'
}

/** The project's code among `paths`, and all that it names in turn. */
function filesBehind(project: Project, paths: readonly string[]): string[] {
  const known = new Set(project.files(/(\.[cm]?[jt]s|rc)$/))
  const resolved = (path: string, folder = '.'): string[] =>
    // Only an import means a folder's index.
    ['', '.js', '.ts', ...(path.startsWith('.') ? ['/index.js', '/index.ts'] : [])]
      .map(ending => posix.join(folder, path.replace(/\.js$/, '') + ending))
      .filter(file => known.has(file))
  const files = new Set(paths.flatMap(path => resolved(path)))
  for (const file of files) {
    for (const strings of textOf(file).match(PATH) ?? []) {
      const path = strings.replace(/['"\s]/g, '').replaceAll(',', '/')
      for (const named of resolved(path, posix.dirname(file))) files.add(named)
    }
  }
  return [...files]
}

// Turns one of the project's commands into a call of `commandMigrator`, and decides whether init may run it unasked.
//
// The guard stops any JavaScript that logs in to another PostgreSQL database. It cannot see native code, another
// program, or a driver for another system, such as the SQLite of a knexfile's `development`. So init runs a command only
// if it is a Node program whose code reads the variables that we set.
import { existsSync } from 'node:fs'
import { posix } from 'node:path'
import { resolveFile } from '../project/imports.js'
import { installedFolder, manifestIn, OF_TESTS, SOURCE, textOf } from '../project/project.js'
import type { Step } from '../project/scripts.js'
import { isProperty, nameOf, nodesIn, settingsIn, stringOf, variableOf } from '../project/syntax.js'
import type { Survey } from '../survey.js'
import { isOurs } from '../variables.js'
import { purposeOf } from './preparation.js'
import { configsOf, READS_URL_UNASKED, toolIn } from './tools.js'

export interface CommandMigrator {
  readonly name: 'commandMigrator'
  readonly command: readonly string[]
  readonly cwd: string
  /** What the script sets besides the database's address. */
  readonly env: Readonly<Record<string, string>>
  /** What decides the result, relative to the package. */
  readonly files: readonly string[]
}

export type Command = Pick<Step, 'words' | 'cwd' | 'env'>

/** A Node program, or the shell script by which pnpm and Windows start one. */
const NODE_LAUNCHER = /^#!.*\bnode\b|^\s*exec node\b/m
/** Node programs that only start a native one. */
const NATIVE = /^(dbmate|atlas|supabase|bun|deno)$/
const ADDRESS_FLAG = /^-(h|U|-(url|host|port|user\w*|db\w*|database[\w-]*|connection[\w-]*))(=|$)|:\/\//
const DANGERS = Object.entries({
  'lets a .env file override the environment': /\boverride\s*:\s*true|\.overload\(/,
  'starts other programs, or uses a native driver':
    /['"]((node:)?child_process|execa|zx|shelljs|pg-native)['"]/,
})

/** `folders` are the project's migrations. */
export function commandMigratorOf(
  survey: Survey,
  given: Command,
  folders: readonly string[],
): CommandMigrator {
  const command = unattended(given.words)
  const own = Object.entries(given.env).filter(
    ([name, value]) => !isOurs(name, survey.variables) && !/\$|:\/\//.test(value),
  )
  const line = command.join(' ')
  const purpose = purposeOf(given)
  const files = [
    ...(purpose === 'sync' ? modelFiles(survey, given) : purpose === 'seed' ? [] : folders),
    ...(/seed/i.test(line) ? seedFolders(survey) : []),
    ...entryFiles(survey, given),
  ]
  const outermost = [...new Set(files)].filter(file => !files.some(other => file.startsWith(`${other}/`)))
  return {
    name: 'commandMigrator',
    command,
    cwd: given.cwd,
    env: Object.fromEntries(own),
    files: outermost.length > 0 ? outermost : ['package.json'],
  }
}

/** Why init must not run the command unasked, if it must not. */
export function doubtAbout(survey: Survey, command: Command): string | undefined {
  const { words, cwd } = command
  const [program = '', ...args] = words
  const launcher = survey.project.folders
    .map(folder => posix.join(folder, 'node_modules/.bin', program))
    .find(existsSync)
  const tool = toolIn(words)
  if (program !== 'node' && !launcher && tool?.at === 0)
    return `${program} is not installed. Add it with ${survey.manager.add(program === 'mikro-orm' ? '@mikro-orm/cli' : program)}`
  if (NATIVE.test(program) || (program !== 'node' && !NODE_LAUNCHER.test(textOf(launcher ?? ''))))
    return `${program} is not one of this package's Node programs, so its connections cannot be watched`
  if (words.some(word => /[$`]/.test(word))) return 'it needs a shell'
  if (args.some(arg => ADDRESS_FLAG.test(arg))) return 'its arguments name a database'

  const entries = entryFiles(survey, { words, cwd, env: {} })
  const files = survey.graph.loadedBy([...entries, ...entries.flatMap(filesNamedIn)])
  for (const [danger, pattern] of DANGERS) {
    const file = files.find(one => pattern.test(textOf(one)))
    if (file) return `${file} ${danger}`
  }
  const follows =
    tool?.name === 'prisma'
      ? tool.at === 0 && prismaFollows(survey, entries)
      : readsAddress(survey, files) || (READS_URL_UNASKED.includes(tool?.name ?? '') && entries.length === 0)
  return follows
    ? undefined
    : `nothing ${entries.length > 0 ? `in ${entries.join(' or ')} ` : ''}shows that it takes its address from the variables that tests are given`
}

/** Nobody is there to answer a question, and the template is empty, so there is nothing to lose. */
function unattended(words: readonly string[]): readonly string[] {
  const line = words.join(' ')
  const withFlag = (flag: string): readonly string[] => (words.includes(flag) ? words : [...words, flag])
  if (/\bdrizzle-kit push\b(?!:)/.test(line)) return withFlag('--force')
  if (/\bnode-pg-migrate\b/.test(line)) return withFlag('up')
  if (!/\bprisma db push\b/.test(line)) return words
  // Before version 7, Prisma would also write its client, which running tests may be loading.
  const major = Number.parseInt(manifestIn(installedFolder('prisma') ?? '').version ?? '', 10)
  const push = words.filter(word => word !== '--force-reset' && word !== '--skip-generate')
  return major < 7 ? [...push, '--skip-generate'] : push
}

/** The project's files that the command names, or else its tool's usual settings files. */
function entryFiles({ project }: Survey, { words, cwd }: Command): string[] {
  const named = words
    .flatMap(word => word.split('=').slice(-1))
    .flatMap(word => (/[./]/.test(word) && resolveFile(posix.join(cwd, word))) || [])
    .filter(file => project.has(file))
  const tool = toolIn(words)?.name
  const configs = tool && (named.length === 0 || tool === 'prisma') ? configsOf(project, tool) : []
  return [...named, ...configs.filter(file => cwd === '.' || file.startsWith(`${cwd}/`))]
}

/** The files to which a settings file leads by a path, as `.sequelizerc` does with `path.resolve('config', 'db.js')`. */
function filesNamedIn(file: string): string[] {
  return nodesIn(file).flatMap(node => {
    const parts =
      node.type === 'CallExpression'
        ? node.arguments.flatMap(one => stringOf(one) ?? [])
        : [stringOf(node) ?? '']
    const path = posix.join(posix.dirname(file), ...parts)
    return (SOURCE.test(path) && resolveFile(path)) || []
  })
}

function readsAddress({ variables, project }: Survey, files: readonly string[]): boolean {
  // A package of the workspace may make the connection for it.
  const usesSibling = files.some(file => /from ['"]@[\w-]+\/(db|database|env|config)\b/.test(textOf(file)))
  const names = [...files, ...(usesSibling ? project.linkedSources() : [])].flatMap(
    file => textOf(file).match(/\b[A-Z][A-Z\d_]+\b/g) ?? [],
  )
  const parts: string[] = names.map(name => variables.parts[name] ?? name)
  return (
    parts.includes('DATABASE_URL') ||
    (parts.includes('PGDATABASE') && parts.some(part => /^(PGHOST|HOST_AND_PORT)$/.test(part)))
  )
}

/** Prisma's engine is native, so every address in its settings must be one of our variables and nothing else. */
function prismaFollows({ variables }: Survey, configs: readonly string[]): boolean {
  const names = configs.flatMap(file => {
    if (file.endsWith('.prisma'))
      return [...textOf(file).matchAll(/^\s*(?:url|directUrl)\s*=\s*(?:env\("(\w+)"\)\s*$)?/gm)].map(
        ([, name]) => name,
      )
    return nodesIn(file)
      .filter(node => isProperty(node, /^(url|directUrl)$/))
      .map(({ value }) => (value.type === 'TSNonNullExpression' ? value.expression : value))
      .map(value =>
        value.type === 'CallExpression' && nameOf(value.callee) === 'env'
          ? stringOf(value.arguments[0])
          : variableOf(value),
      )
  })
  return names.length > 0 && names.every(name => name && isOurs(name, variables))
}

/** What a command that makes the schema from the models reads. A folder or a glob also covers a model that is added later. */
function modelFiles(survey: Survey, command: Command): string[] {
  const { project, graph } = survey
  if (toolIn(command.words)?.name === 'drizzle-kit') {
    const schemas = entryFiles(survey, command)
      .flatMap(file => settingsIn(file, 'schema'))
      .map(path => posix.join(command.cwd, path))
    const found = schemas.filter(path => path.includes('*') || existsSync(path))
    // A schema file often only gathers the tables of others.
    return [...found, ...graph.loadedBy(found)]
  }
  const models = project
    .files(SOURCE)
    .filter(file => !OF_TESTS.test(file) && /@Entity\(|new EntitySchema|defineEntity\(/.test(textOf(file)))
  return models.map(file => {
    const [, top, ending] = /^([^/]+)\/.*(\.entity\.\w+)$/.exec(file) ?? []
    return top ? `${top}/**/*${ending}` : file.includes('/') ? posix.dirname(file) : file
  })
}

function seedFolders({ project }: Survey): string[] {
  return project.files(/(^|\/)seed(er)?s?\//).map(file => /^.*?seed(er)?s?(?=\/)/.exec(file)?.[0] as string)
}

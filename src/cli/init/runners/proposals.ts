// The edits that might make a runner load our set-up file first, the likeliest first. `listing.ts` tries them.
import { existsSync } from 'node:fs'
import { posix } from 'node:path'
import { globSync } from 'tinyglobby'
import { type Addition, codeEdits, written } from '../edits/code.js'
import { tomlEdits, yamlEdits } from '../edits/data.js'
import { withWordsInScript } from '../edits/script.js'
import { editableText, relativePath } from '../project/project.js'
import { type Answer, type TestProject, valuesOf, versionOf } from './ask.js'
import { RUNNERS, type Runner } from './runners.js'
import type { Suite } from './suites.js'

/** The file to make for a runner that has no configuration. */
const NEW_CONFIG: Partial<Record<Runner, string>> = {
  vitest: 'vitest.config.mjs',
  jest: 'jest.config.json',
  mocha: '.mocharc.json',
  tap: '.taprc',
}
/** These flags load what compiles TypeScript, which has to come before our file. */
const COMPILER = /^(--(import|loader|require)=)?(tsx|ts-node|@swc-node)(\/|$)/

export interface Proposal {
  readonly file: string
  readonly text: string
  /** The runner's arguments afterwards, if the edit is to a script. */
  readonly args?: readonly string[]
}

/** How a project's configuration names the set-up file. */
export function listingOf(runner: Runner, { root }: Pick<TestProject, 'root'>, setUpFile: string): Addition {
  const path = relativePath(setUpFile, root)
  const dotted = path.startsWith('.') ? path : `./${path}`
  const value = runner === 'jest' ? `<rootDir>/${path}` : runner === 'tap' ? `--import=${dotted}` : dotted
  return { keys: RUNNERS[runner].keys ?? [], value, isList: true }
}

/** The words that name the set-up file on the runner's command line, if it has a flag for that. */
export function flagOf({ runner, cwd }: Suite, setUpFile: string): string[] {
  const { flag } = RUNNERS[runner]
  return flag ? `${flag}${listingOf('node', { root: cwd }, setUpFile).value}`.split(' ') : []
}

export function listingProposals(
  suite: Suite,
  answer: Answer,
  pending: readonly TestProject[],
  setUpFile: string,
): Proposal[] {
  const inConfig = pending.flatMap(project =>
    configProposals(suite, answer, project, listingOf(suite.runner, project, setUpFile)),
  )
  const inScript = scriptProposals(suite, setUpFile)
  // A configuration is the better place, since it also serves an editor or a bare command. But a flag outranks it.
  return valuesOf(suite.args, '--setupFiles').length > 0 ? inScript : [...inConfig, ...inScript]
}

export function configProposals(
  { runner, cwd, args }: Suite,
  answer: Answer,
  project: TestProject,
  addition: Addition,
): Proposal[] {
  if (addition.keys.length === 0) return []
  const workspaces = runner === 'vitest' ? globSync(posix.join(cwd, 'vitest.{workspace,projects}.*')) : []
  const files = [...new Set([project.configFile ?? [], answer.configFile ?? [], workspaces].flat())]
  // A file in a parent folder serves other packages too.
  const [inherited] = files.filter(
    file => file.startsWith('../') && valuesOf(args, '--config', '-c').length === 0,
  )
  const edits = files.filter(file => file !== inherited).flatMap(file => editsOf(file, runner, addition))
  const name = NEW_CONFIG[runner]
  if (!name || existsSync(posix.join(cwd, name)) || (answer.configFile && !inherited)) return edits
  if (inherited && runner !== 'vitest') return edits
  return [
    ...edits,
    {
      file: posix.join(cwd, name),
      text: newConfig(name, addition, inherited && relativePath(inherited, cwd)),
    },
  ]
}

function editsOf(file: string, runner: Runner, addition: Addition): Proposal[] {
  const source = editableText(file)
  if (source === undefined) return []
  const { keys, value } = addition
  const texts = file.endsWith('.toml')
    ? tomlEdits(source, keys, value)
    : /\.(ya?ml|taprc)$/.test(file)
      ? yamlEdits(source, keys.join('.'), value)
      : codeEdits(
          file,
          source,
          file.endsWith('package.json') ? { ...addition, keys: [runner, ...keys] } : addition,
        )
  return texts.map(text => ({ file, text: runner === 'vitest' ? withVitestTypes(file, text) : text }))
}

/** Vite's own `defineConfig` has no `test` in its types, until the file refers to Vitest's. */
function withVitestTypes(file: string, text: string): string {
  if (!file.endsWith('ts') || text.includes('vitest') || !/['"]vite['"]/.test(text)) return text
  const types = versionOf('vitest')?.startsWith('1.') ? 'vitest' : 'vitest/config'
  return text.replace(/^\uFEFF?/, `$&/// <reference types="${types}" />${/\r?\n/.exec(text)?.[0] ?? '\n'}`)
}

function newConfig(name: string, addition: Addition, base: string | undefined): string {
  if (name.endsWith('.json')) return `{\n  ${written(addition, '"', true)}\n}\n`
  if (name === '.taprc') return yamlEdits('', addition.keys.join('.'), addition.value).join('')
  const ours = `{ ${written(addition, "'")} }`
  if (!base) return `export default ${ours}\n`
  return `import { mergeConfig } from 'vitest/config'\nimport base from '${base}'\n\nexport default mergeConfig(${ours}, base)\n`
}

function scriptProposals(suite: Suite, setUpFile: string): Proposal[] {
  const { runner, args, step } = suite
  const added = flagOf(suite, setUpFile)
  const source = editableText('package.json')
  if (added.length === 0 || !step.script || !source) return []
  // Jest's flag takes every word that follows it, up to the next flag.
  const jestFlag = args.findIndex(arg => arg.startsWith('--setupFiles'))
  const places =
    runner === 'jest'
      ? [jestFlag >= 0 ? jestFlag : args.length]
      : [args.findLastIndex(arg => COMPILER.test(arg)) + 1, 0].map(at =>
          Math.max(at, Number(/^(test|run)$/.test(args[0] ?? '') && runner !== 'mocha')),
        )
  return [...new Set(places)].flatMap(at => {
    const text = withWordsInScript(
      source,
      step.script as string,
      step.words,
      step.words.length - args.length + at,
      added,
    )
    return text ? { file: 'package.json', text, args: args.toSpliced(at, 0, ...added) } : []
  })
}

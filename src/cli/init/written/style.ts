import { quoted } from '../edits/code.js'
import { SOURCE, textOf } from '../project/project.js'
import type { Survey } from '../survey.js'

/** Code, or something falsy for a part that is left out. */
export type Code = string | false | undefined

/** Writes code for one file, in its kind of module and with the project's quotes and semicolons. */
export class Style {
  readonly isCommonJs: boolean
  readonly #quote: string
  readonly #end: string
  readonly #header: string

  constructor({ project, main, runner }: Survey, file: string) {
    const imports = /(from |require\()['"]/
    const samples = [main.answer?.configFile ?? '', ...project.files(SOURCE)]
    const sample = textOf(samples.find(one => imports.test(textOf(one))) ?? '')
    this.isCommonJs = file.endsWith('.cjs')
    this.#quote = /(from |require\()"/.test(sample) ? '"' : "'"
    this.#end = /(from |require\().*;\s*$/m.test(sample) ? ';' : ''
    // tap fails a run unless every file that the tests load is fully covered.
    this.#header = runner === 'tap' ? '/* c8 ignore start */\n' : ''
  }

  literal(value: unknown): string {
    if (typeof value === 'string') return quoted(value, this.#quote)
    if (Array.isArray(value)) return `[${value.map(item => this.literal(item)).join(', ')}]`
    if (typeof value !== 'object' || value === null) return String(value)
    const members = Object.entries(value).filter(([, item]) => item !== undefined)
    return `{ ${members.map(([key, item]) => `${key}: ${this.literal(item)}`).join(', ')} }`
  }

  /** With no names, the module is loaded only for its effect. */
  import(names: readonly Code[], from: string): string {
    const list = `{ ${names.filter(Boolean).join(', ')} }`
    const module = this.literal(from)
    if (names.length === 0) return this.isCommonJs ? `require(${module})` : `import ${module}`
    return this.isCommonJs
      ? `const ${list.replace(' as ', ': ')} = require(${module})`
      : `import ${list} from ${module}`
  }

  export(name: string, value: string): string {
    return this.isCommonJs ? `exports.${name} = ${value}` : `export const ${name} = ${value}`
  }

  /** A path that is right whatever the working directory is. */
  folder(path: string): string {
    return this.isCommonJs
      ? `\`\${__dirname}/${path}\``
      : `new URL(${this.literal(`${path}/`)}, import.meta.url)`
  }

  /** The body of a function. */
  body(statements: readonly Code[]): string {
    return `{\n${this.#statements(statements).replace(/^(?=.)/gm, '  ')}}`
  }

  /** Groups of statements, with an empty line between them. */
  file(...groups: (readonly Code[])[]): string {
    return (
      this.#header +
      groups
        .map(group => this.#statements(group))
        .filter(Boolean)
        .join('\n')
    )
  }

  #statements(statements: readonly Code[]): string {
    return statements.map(statement => (statement ? `${statement}${this.#end}\n` : '')).join('')
  }
}

/** One item on each line, between two brackets. */
export function block([open, close]: '{}' | '[]', items: readonly Code[]): string {
  return `${open}\n${items.filter(Boolean).join(',\n').replace(/^/gm, '  ')},\n${close}`
}

export function commented(comment: string, code: string): string {
  return `// ${comment}\n${code}`
}

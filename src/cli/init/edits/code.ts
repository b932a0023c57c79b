// Proposes edits that add a setting to a configuration in JavaScript, TypeScript or JSON. Each changes as few
// characters as it can. A proposal may be wrong, since code can build its object in any way: the runner has the last word.
import {
  descendants,
  isJson,
  isProperty,
  type Node,
  nameOf,
  nodesIn,
  type ObjectExpression,
  propertyOf,
} from '../project/syntax.js'

/** A string to put first in the list at `keys`, or to set there if `isList` is false. */
export interface Addition {
  readonly keys: readonly string[]
  readonly value: string
  readonly isList: boolean
}

/** Text that replaces the source from `start` to `end`. */
interface Splice {
  readonly start: number
  readonly end: number
  readonly text: string
}

/** The source with the addition made in each place where it might take effect, the likeliest first. */
export function codeEdits(file: string, source: string, addition: Addition): string[] {
  const config = new Config(file, source, addition)
  return [...new Set(config.proposals().map(splices => spliced(source, splices)))]
}

/** The addition as it would be written in a new object. */
export function written({ keys, value, isList }: Addition, quote: string, quotesKeys = false): string {
  const [key = '', ...rest] = keys
  const text = isList ? `[${quoted(value, quote)}]` : quoted(value, quote)
  const inner = rest.length > 0 ? `{ ${written({ keys: rest, value, isList }, quote, quotesKeys)} }` : text
  return `${quotesKeys ? `"${key}"` : key}: ${inner}`
}

export function quoted(value: string, quote: string): string {
  const mark = [quote, "'", '"'].find(one => !value.includes(one))
  return mark && !/[\\\n]/.test(value) ? mark + value + mark : JSON.stringify(value)
}

function spliced(source: string, splices: readonly Splice[]): string {
  return splices
    .toSorted((a, b) => b.start - a.start)
    .reduce((text, splice) => text.slice(0, splice.start) + splice.text + text.slice(splice.end), source)
}

class Config {
  readonly #source: string
  readonly #addition: Addition
  readonly #nodes: readonly Node[]
  readonly #isJson: boolean
  readonly #quote: string

  constructor(file: string, source: string, addition: Addition) {
    this.#source = source
    this.#addition = addition
    this.#nodes = nodesIn(file, source)
    this.#isJson = isJson(file)
    const firstString = this.#nodes.find(node => node.type === 'StringLiteral')
    this.#quote = this.#isJson ? '"' : firstString ? this.#textOf(firstString).charAt(0) : "'"
  }

  proposals(): Splice[][] {
    const { keys } = this.#addition
    const exported = this.#exported()
    const projects = [exported, ...this.#valuesOf(/^(projects|workspace)$/)]
      .flatMap(list => this.#literalsOf(list) ?? [])
      .flatMap(list => (list.type === 'ArrayExpression' ? list.elements : []))
    const lists = this.#nodes.filter(node => isProperty(node, keys.at(-1) as string))
    return [
      ...[exported, ...projects].map(node => this.#addToAll(node, keys)),
      this.#beforeMergedBase(),
      ...(this.#isJson ? [] : lists.map(({ value, shorthand }) => this.#putFirst(value, shorthand))),
    ].filter(splices => splices !== undefined)
  }

  #exported(): Node | undefined {
    if (this.#isJson) return this.#nodes[0]
    for (const node of this.#nodes) {
      if (node.type === 'ExportDefaultDeclaration') return node.declaration
      if (node.type === 'TSExportAssignment') return node.expression
      if (node.type === 'AssignmentExpression' && this.#textOf(node.left) === 'module.exports')
        return node.right
    }
    return undefined
  }

  #valuesOf(key: RegExp): Node[] {
    return this.#nodes.filter(node => isProperty(node, key)).map(({ value }) => value)
  }

  /**
   * The object or array literals that an expression can come to, through variables, calls such as `defineConfig()`,
   * conditions and each `return` of a function. It is undefined if any branch leads elsewhere.
   */
  #literalsOf(node: Node | null | undefined, path: readonly Node[] = []): Node[] | undefined {
    if (!node || path.includes(node)) return undefined
    const follow = (...branches: (Node | null | undefined)[]): Node[] | undefined => {
      const found = branches.map(branch => this.#literalsOf(branch, [...path, node]))
      return found.length === 0 || found.includes(undefined)
        ? undefined
        : [...new Set(found.flat() as Node[])]
    }
    switch (node.type) {
      case 'ObjectExpression':
      case 'ArrayExpression':
        return [node]
      case 'TSAsExpression':
      case 'TSSatisfiesExpression':
        return follow(node.expression)
      case 'AwaitExpression':
      case 'ReturnStatement':
        return follow(node.argument)
      case 'ConditionalExpression':
        return follow(node.consequent, node.alternate)
      case 'CallExpression':
        return node.arguments.map(argument => follow(argument)).findLast(Boolean)
      case 'Identifier':
        return follow(...this.#definitionsOf(node.name))
      case 'ArrowFunctionExpression':
      case 'FunctionExpression':
      case 'FunctionDeclaration':
        return follow(node.body)
      case 'BlockStatement': {
        const own = descendants(node, inner => !/Function|Method/.test(inner.type))
        return follow(...own.filter(inner => inner.type === 'ReturnStatement'))
      }
      default:
        return undefined
    }
  }

  #definitionsOf(name: string): (Node | null | undefined)[] {
    return this.#nodes.flatMap<Node | null | undefined>(node => {
      if (node.type === 'VariableDeclarator' && nameOf(node.id) === name) return [node.init]
      return node.type === 'FunctionDeclaration' && node.id?.name === name ? [node] : []
    })
  }

  /** Every branch is edited or none is, since the runner is asked about only the one that this script takes. */
  #addToAll(node: Node | null | undefined, keys: readonly string[]): Splice[] | undefined {
    const splices = this.#literalsOf(node)?.map(one =>
      one.type === 'ObjectExpression' ? this.#addTo(one, keys) : undefined,
    )
    return splices?.includes(undefined) ? undefined : (splices?.flat() as Splice[] | undefined)
  }

  #addTo(object: ObjectExpression, keys: readonly string[]): Splice[] | undefined {
    const [key = '', ...rest] = keys
    const property = propertyOf(object, key)
    if (!property)
      return [this.#first(object, written({ ...this.#addition, keys }, this.#quote, this.#isJson))]
    return rest.length > 0
      ? this.#addToAll(property.value, rest)
      : this.#putFirst(property.value, property.shorthand)
  }

  #putFirst(list: Node, isShorthand: boolean): Splice[] | undefined {
    if (!this.#addition.isList) return undefined
    const entry = quoted(this.#addition.value, this.#quote)
    const literal = list.type === 'TSAsExpression' ? list.expression : list
    if (literal.type === 'ArrayExpression') return [this.#first(literal, entry)]
    const text = this.#textOf(list)
    const isOne = list.type === 'StringLiteral' || /^(path\.|require\.)?(resolve|join)\(/.test(text)
    const rest = isOne ? text : /^[\w.]+$/.test(text) ? `...${text}` : `...(${text})`
    return [this.#replace(list, `${isShorthand ? `${text}: ` : ''}[${entry}, ${rest}]`)]
  }

  /** `mergeConfig` joins lists, so to come before those of the base, ours has to be merged in before it. */
  #beforeMergedBase(): Splice[] | undefined {
    const bases = this.#nodes.flatMap(node =>
      node.type === 'CallExpression' && nameOf(node.callee) === 'mergeConfig'
        ? node.arguments.slice(0, 1)
        : [],
    )
    const ours = `{ ${written(this.#addition, this.#quote)} }`
    return bases[0] && [this.#replace(bases[0], `mergeConfig(${ours}, ${this.#textOf(bases[0])})`)]
  }

  /** Puts an item first in an array or an object, laid out as the present first one is. */
  #first(literal: Node, item: string): Splice {
    const start = Number(literal.start) + 1
    const isObject = literal.type === 'ObjectExpression'
    const isEmpty = descendants(literal, () => false).length === 1
    const gap = /^\s*/.exec(this.#source.slice(start))?.[0]
    const text = isEmpty ? (isObject ? ` ${item} ` : item) : gap ? `${gap}${item},` : `${item}, `
    return { start, end: start, text }
  }

  #replace({ start, end }: Node, text: string): Splice {
    return { start: Number(start), end: Number(end), text }
  }

  #textOf({ start, end }: Node): string {
    return this.#source.slice(Number(start), Number(end))
  }
}

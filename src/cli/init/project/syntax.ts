// Reads JavaScript, TypeScript and JSON with Babel's parser. The code is never run.
import { type ParserOptions, parse, parseExpression } from '@babel/parser'
import type { Node, ObjectExpression, ObjectProperty } from '@babel/types'
import { textOf } from './project.js'

export type { Node, ObjectExpression, ObjectProperty }

/** Every node of a file, each before its children. A file that cannot be parsed has none. */
export function nodesIn(file: string, source = textOf(file)): Node[] {
  const options: ParserOptions = {
    sourceType: 'unambiguous',
    errorRecovery: true,
    attachComment: false,
    // In a .ts file, `<T>value` is a cast and not JSX.
    plugins: ['typescript', 'decorators-legacy', ...(/\.[cm]?ts$/.test(file) ? [] : ['jsx' as const])],
  }
  try {
    return descendants(isJson(file) ? parseExpression(source, options) : parse(source, options).program)
  } catch {
    return []
  }
}

export function isJson(file: string): boolean {
  return /\.json[c5]?$/.test(file)
}

/** A node and all that is in it, except for what is inside a node that `enters` turns down. */
export function descendants(root: Node, enters: (node: Node) => boolean = () => true): Node[] {
  const nodes: Node[] = []
  const visit = (node: Node): void => {
    nodes.push(node)
    if (node !== root && !enters(node)) return
    for (const child of Object.values(node).flat()) if (typeof child?.type === 'string') visit(child)
  }
  visit(root)
  return nodes
}

/** The text of a string. In a template, each `${…}` becomes `$_`. */
export function stringOf(node: Node | null | undefined): string | undefined {
  if (node?.type === 'TemplateLiteral') return node.quasis.map(({ value }) => value.cooked).join('$_')
  return node?.type === 'StringLiteral' ? node.value : undefined
}

/** What an identifier or a string says, or the last name of `a.b`, or the key of a property. */
export function nameOf(node: Node | null | undefined): string | undefined {
  if (node?.type === 'MemberExpression' || node?.type === 'OptionalMemberExpression')
    return nameOf(node.property)
  if (node?.type === 'ObjectProperty') return nameOf(node.key)
  return node?.type === 'Identifier' ? node.name : stringOf(node)
}

export function isProperty(node: Node, key: string | RegExp): node is ObjectProperty {
  const name = node.type === 'ObjectProperty' ? nameOf(node) : undefined
  return name !== undefined && (typeof key === 'string' ? name === key : key.test(name))
}

/** Of two properties with one key, the last counts. */
export function propertyOf(object: ObjectExpression, key: string | RegExp): ObjectProperty | undefined {
  return (object.properties as Node[]).findLast(node => isProperty(node, key))
}

/** The strings that a file gives, alone or in a list, to properties with this key. */
export function settingsIn(file: string, key: string): string[] {
  return nodesIn(file)
    .filter(node => isProperty(node, key))
    .flatMap<Node | null>(({ value }) => (value.type === 'ArrayExpression' ? value.elements : [value]))
    .flatMap(node => (node?.type === 'StringLiteral' ? node.value : []))
}

/** `NAME`, if the node is `process.env.NAME` or `env['NAME']`. */
export function variableOf(node: Node): string | undefined {
  return node.type === 'MemberExpression' && nameOf(node.object) === 'env' ? nameOf(node) : undefined
}

export function placeOfNode(file: string, node: Node): string {
  return `${file}:${node.loc?.start.line}`
}

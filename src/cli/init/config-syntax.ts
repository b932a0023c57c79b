// Just enough of JavaScript, TypeScript and JSON to find a configuration's object, and to add to it in place.
import jsTokens from 'js-tokens'

/** A token, or a pair of brackets with what they hold. */
export interface Syntax {
  /** For brackets, the opening one. */
  readonly text: string
  readonly start: number
  readonly inside: Syntax[]
}

type Expression = readonly Syntax[]

function parse(source: string): Syntax[] {
  const top: Syntax[] = []
  const open: Syntax[] = []
  let start = 0
  for (const { type, value: text } of jsTokens(source)) {
    const syntax = { text, start, inside: [] }
    start += text.length
    if (/^[)\]}]$/.test(text)) open.pop()
    else if (!/Comment|WhiteSpace|LineTerminator/.test(type)) (open.at(-1)?.inside ?? top).push(syntax)
    if (/^[([{]$/.test(text)) open.push(syntax)
  }
  return open.length === 0 ? top : []
}

/** The object that a file exports, through variables, functions and calls such as `defineConfig()`. */
export function exportedObject(source: string): Syntax | undefined {
  const top = parse(source)
  const followed = new Set<string>()
  function objectOf([first, second, ...rest]: Expression): Syntax | undefined {
    if (!first || first.text === '{') return first
    if (first.text === 'async') return second && objectOf([second, ...rest])
    if (second?.text === '=>')
      return objectOf(rest[0]?.text === '{' ? after(rest[0].inside, ['return']) : rest)
    if (first.text === '(') return objectOf(first.inside)
    if (second?.text === '(') {
      const args = itemsOf(second)
      return args.length === 1 || first.text === 'mergeConfig' ? objectOf(args.at(-1) ?? []) : undefined
    }
    if (followed.has(first.text) || /^[.?]$/.test(second?.text ?? '')) return undefined
    followed.add(first.text)
    const declaration = after(top, ['const', first.text])
    return objectOf(declaration.slice(declaration.findIndex(({ text }) => text === '=') + 1))
  }
  return objectOf(
    top[0]?.text === '{'
      ? top
      : [...after(top, ['export', 'default']), ...after(top, ['module', '.', 'exports', '='])],
  )
}

/** The elements of an array, the properties of an object or the arguments of a call. */
export function itemsOf({ inside }: Syntax): Expression[] {
  const items: Syntax[][] = [[]]
  for (const syntax of inside) syntax.text === ',' ? items.push([]) : items.at(-1)?.push(syntax)
  return items.filter(item => item.length > 0)
}

/** The start of the value that these keys lead to. */
export function literalIn(object: Syntax | undefined, ...[key, ...keys]: string[]): Syntax | undefined {
  if (!object || key === undefined) return object
  return literalIn(itemsOf(object).find(([first]) => unquoted(first) === key)?.[2], ...keys)
}

export function unquoted(syntax: Syntax | undefined): string {
  return syntax?.text.replace(/^(['"`])(.*)\1$/, '$2') ?? ''
}

/** The source with `item` first in an array or an object, laid out as the present first one is. */
export function withFirst(source: string, { text, start, inside }: Syntax, item: string): string {
  const [head, tail] = [source.slice(0, start + 1), source.slice(start + 1)]
  if (inside.length === 0) return head + (text === '{' ? ` ${item} ` : item) + tail
  const gap = /^\s*/.exec(tail)?.[0]
  return head + (gap ? `${gap}${item},` : `${item}, `) + tail
}

/** What follows these words, if they occur exactly once. */
function after(list: Expression, words: readonly string[]): Expression {
  const places = [...list.keys()].filter(at =>
    words.every((word, offset) => list[at + offset]?.text === word),
  )
  return places.length === 1 ? list.slice(Number(places[0]) + words.length) : []
}

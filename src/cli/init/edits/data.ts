// Proposes edits to YAML and TOML. Like those to code, they keep every other character, comments included.
import { isMap, isNode, isScalar, isSeq, parseDocument } from 'yaml'

/** The source with `entry`, which needs no quotes, first in the list under the top-level `key`. */
export function yamlEdits(source: string, key: string, entry: string): string[] {
  const { contents: map, errors } = parseDocument(source)
  if (errors.length > 0) return []
  if (!map) return [`${ended(source)}${key}:${newlineOf(source)}  - ${entry}${newlineOf(source)}`]
  if (!isMap(map)) return []
  const list = map.get(key, true)
  const [start = 0, end = 0] = (isNode(list) ? list : map).range ?? []
  const inserted = (text: string, at = start): string[] => [source.slice(0, at) + text + source.slice(at)]

  if (list === undefined)
    return map.flow
      ? inserted(`${key}: [${entry}], `, start + 1)
      : inserted(`${key}: [${entry}]${lineLike(source, start)}`)
  if (isSeq(list)) {
    if (!list.flow) return inserted(`- ${entry}${lineLike(source, start)}`)
    return inserted(list.items.length > 0 ? `${entry}, ` : entry, start + 1)
  }
  return isScalar(list) && end > start
    ? [`${source.slice(0, start)}[${entry}, ${source.slice(start, end)}]${source.slice(end)}`]
    : []
}

/** The source with `name: false` in the map under the top-level `key`, or undefined if that is no map. */
export function withYamlFalse(source: string, key: string, name: string): string | undefined {
  const { contents, errors } = parseDocument(source)
  if (errors.length > 0 || (contents && !isMap(contents))) return undefined
  const entry = `${JSON.stringify(name)}: false`
  const map = contents?.get(key, true)
  if (map === undefined) return `${ended(source)}${key}:${newlineOf(source)}  ${entry}${newlineOf(source)}`
  if (!isMap(map)) return undefined
  const old = map.get(name, true)
  const [start = 0, end = 0] = (isNode(old) ? old : map).range ?? []
  if (isNode(old)) return `${source.slice(0, start)}false${source.slice(end)}`
  const [at, text] = map.flow ? [start + 1, `${entry}, `] : [start, entry + lineLike(source, start)]
  return source.slice(0, at) + text + source.slice(at)
}

/** The ways to put `entry` first in the list `key` of a table. Bun's own parser tells which of them is right. */
export function tomlEdits(source: string, [table, key]: readonly string[], entry: string): string[] {
  const newline = newlineOf(source)
  const line = `${key} = ["${entry}"]`
  const existing = [...source.matchAll(new RegExp(`(?<=\\b${key}\\s*=\\s*)(\\[|"[^"\\n]*"|'[^'\\n]*')`, 'g'))]
  return [
    ...existing.map(({ 0: value, index }) => {
      const list = value === '[' ? `["${entry}", ` : `["${entry}", ${value}]`
      return source.slice(0, index) + list + source.slice(index + value.length)
    }),
    source.replace(new RegExp(`^\\s*\\[${table}\\].*`, 'm'), `$&${newline}${line}`),
    `${ended(source)}${source ? newline : ''}[${table}]${newline}${line}${newline}`,
  ].filter(text => text !== source)
}

/** A line break, and as much space as comes before `at` on its line. */
function lineLike(source: string, at: number): string {
  const before = source.slice(source.lastIndexOf('\n', at - 1) + 1, at).replace('\uFEFF', '')
  return newlineOf(source) + ' '.repeat(before.length)
}

function ended(source: string): string {
  return source.replace(/[^\n]$/, `$&${newlineOf(source)}`)
}

function newlineOf(source: string): string {
  return /\r?\n/.exec(source)?.[0] ?? '\n'
}

import { isDeepStrictEqual } from 'node:util'
import { type Scripts, stepsOfScript } from '../project/scripts.js'
import { nodesIn, propertyOf } from '../project/syntax.js'

/**
 * The text of package.json with `added` put into one command of a script, before its word number `at`. A shell's parser
 * gives no positions, so each gap in the text is tried, until parsing the result gives just the words that are wanted.
 */
export function withWordsInScript(
  source: string,
  script: string,
  command: readonly string[],
  at: number,
  added: readonly string[],
): string | undefined {
  const [manifest] = nodesIn('package.json', source)
  const list = manifest?.type === 'ObjectExpression' ? propertyOf(manifest, 'scripts')?.value : undefined
  const node = list?.type === 'ObjectExpression' ? propertyOf(list, script)?.value : undefined
  if (node?.type !== 'StringLiteral') return undefined

  const scripts: Scripts = JSON.parse(source.replace(/^\uFEFF/, '')).scripts
  const commandsOf = (text: string): (readonly string[])[] =>
    stepsOfScript({ ...scripts, [script]: text }, script).map(({ words }) => words)
  const before = commandsOf(node.value)
  // Another script may have passed more arguments to this one.
  const index = before.findIndex(
    words => words.length >= at && words.every((word, place) => word === command[place]),
  )
  const wanted = before[index]?.toSpliced(at, 0, ...added)
  if (!wanted) return undefined

  const edited = [...node.value.matchAll(/(?<=\S)(?=[\s;)"']|$)/g)]
    .map(({ index: gap }) => `${node.value.slice(0, gap)} ${added.join(' ')}${node.value.slice(gap)}`)
    .find(text => isDeepStrictEqual(commandsOf(text)[index], wanted))
  return (
    edited && source.slice(0, Number(node.start)) + JSON.stringify(edited) + source.slice(Number(node.end))
  )
}

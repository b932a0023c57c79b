import fc from 'fast-check'
import t from 'tap'
import { replaceText } from '../../dist/shared/text/replace-text.js'

/** The plain way, on the whole text at once. */
function replaceWhole(text, replacements) {
  const keys = [...replacements.keys()].sort((a, b) => b.length - a.length)
  let result = ''
  for (let at = 0; at < text.length; ) {
    const key = keys.find(key => text.startsWith(key, at))
    result += key === undefined ? text[at] : replacements.get(key)
    at += key?.length ?? 1
  }
  return result
}

t.test('the result does not depend on where the chunks end', async t => {
  const text = minLength => fc.string({ unit: fc.constantFrom(...'ab$.\\\n'), minLength, maxLength: 5 })
  const property = fc.property(fc.array(text(0)), fc.array(fc.tuple(text(1), text(0))), (chunks, pairs) => {
    const replacements = new Map(pairs)
    return [...replaceText(chunks, replacements)].join('') === replaceWhole(chunks.join(''), replacements)
  })
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 3000 }))
})

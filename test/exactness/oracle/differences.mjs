const keyOf = line => line.slice(0, line.indexOf(': '))
const valueIn = line => line?.slice(line.indexOf(': ') + 2)

/** The `key: value` lines that only one side has, paired by key. A side that lacks the key is undefined. */
export function differences(found, wanted) {
  if (found.join('\n') === wanted.join('\n')) return []
  const missing = [...wanted]
  const take = test => {
    const index = missing.findIndex(test)
    return index < 0 ? undefined : missing.splice(index, 1)[0]
  }
  const paired = found
    .filter(line => take(other => other === line) === undefined)
    .map(line => ({
      key: keyOf(line),
      found: valueIn(line),
      wanted: valueIn(take(other => keyOf(other) === keyOf(line))),
    }))
  return [...paired, ...missing.map(line => ({ key: keyOf(line), wanted: valueIn(line) }))]
}

/** Two lines, cut down to where they part. */
export function describe({ key, found = '(nothing)', wanted = '(nothing)' }) {
  let same = 0
  while (same < found.length && found[same] === wanted[same]) same++
  const abridge = value => (same < 200 ? value.slice(0, 1500) : `…${value.slice(same - 60, same + 140)}`)
  return `found  ${key}: ${abridge(found)}\nwanted ${key}: ${abridge(wanted)}`
}

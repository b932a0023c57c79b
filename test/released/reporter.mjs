/** A reporter for node:test that writes a line of JSON for each test: its full name, and its error if it failed. */
export default async function* report(events) {
  const names = []
  let printed = ''
  for await (const { type, data } of events) {
    if (type === 'test:start') names.splice(data.nesting, names.length, data.name)
    if (type === 'test:stderr') printed += data.message
    if (type !== 'test:pass' && type !== 'test:fail') continue
    const { error, type: kind } = data.details
    // A suite fails with its tests, which have been reported already.
    if (kind === 'suite' && (!error || error.failureType === 'subtestsFailed')) continue
    const { cause } = error ?? {}
    const values = cause?.operator ? `\nactual: ${JSON.stringify(cause.actual)?.slice(0, 2000)}` : ''
    const text = error && `${cause?.stack ?? error.message}${values}\n${printed}`
    yield `${JSON.stringify({ name: names.slice(0, data.nesting + 1).join(': '), error: text })}\n`
    printed = ''
  }
}

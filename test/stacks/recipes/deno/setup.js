try {
  const { globalDatabase } = await import('pgtest-supervisor')
  const { supervisor } = await import('../../db.js')
  const db = await globalDatabase(supervisor, { otherDatabases: 'refuse' })
  Deno.test.afterEach(() => db.reset())
} catch (error) {
  // Deno would report the error, and then run the tests on your own database.
  console.error(error)
  Deno.exit(1)
}

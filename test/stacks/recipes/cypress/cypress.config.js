import { attachDatabase } from 'pgtest-supervisor'

export default {
  e2e: {
    async setupNodeEvents(on) {
      const db = await attachDatabase()
      on('task', { resetDatabase: () => db.reset().then(() => null) })
    },
  },
}

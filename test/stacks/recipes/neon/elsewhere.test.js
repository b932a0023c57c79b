// The application has an address that is not a lease's. STACKS_PROXY stands in for Neon. Every error is swallowed.
import { Client, neon, neonConfig } from '@neondatabase/serverless'
import { test } from 'vitest'
import './app.js'

const { STACKS_PROXY, STACKS_ELSEWHERE } = process.env
// As a plain URL in a variable, it would have been redirected.
const elsewhere = atob(STACKS_ELSEWHERE)
const earlier = neonConfig.fetchFunction ?? fetch
Object.assign(neonConfig, {
  fetchEndpoint: `http://${STACKS_PROXY}/sql`,
  fetchFunction: (url, init) => earlier(`${url}?wrapped`, init),
  wsProxy: () => `${STACKS_PROXY}/v2`,
  useSecureWebSocket: false,
})

const tell = work =>
  work.then(
    ([row]) => console.log(`got ${row.way}`),
    error => console.log(error.message),
  )

test('over HTTP', () => tell(neon(elsewhere)`SELECT`))

test('over a WebSocket', async () => {
  const client = new Client(elsewhere)
  await tell(client.connect().then(async () => (await client.query("SELECT 'a WebSocket' AS way")).rows))
  await client.end()
})
